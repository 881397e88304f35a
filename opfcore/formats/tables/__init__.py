"""The table reader: bytes, cells, the header, time stamps and numbers."""
