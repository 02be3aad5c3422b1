"""What all text files share: encodings, cells, titles, and the dialects of tables."""
