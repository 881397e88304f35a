"""The steps of the table reader: bytes, cells, header, columns, time, values, totals."""
