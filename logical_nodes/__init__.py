"""IEC 61850-7-420 logical nodes: typed settings and a step function, one module each."""
