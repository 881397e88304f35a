"""MATLAB's two file formats, read as data: nothing in a file is ever run."""
