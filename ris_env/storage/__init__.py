"""Named arrays in NumPy and MATLAB files. Nothing here unpickles."""
