"""The rotation plan in ordinary numbers. It needs no NumPy, so `rota plan` starts fast."""
