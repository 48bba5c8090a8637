"""Artifact removal. Its packages never import each other."""
