"""The page on which an operator watches a recording."""
