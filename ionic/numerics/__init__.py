"""What compiled code shares: its cache, SIMD lanes, and the Rodas5P method."""
