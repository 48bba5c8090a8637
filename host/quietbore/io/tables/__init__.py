"""Tables of text, as programs write them and as spreadsheets save them."""
