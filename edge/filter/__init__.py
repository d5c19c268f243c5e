"""The asynchronous Kalman filter that fuses every sensor (Sari 2020)."""
