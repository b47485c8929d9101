"""SoapySDR: the binding, the source, and a simulated driver."""
