"""The server's end of MQTT: it stores what vehicles send, and sends them receipts, answers and commands.

A report passes through `connection`, `inbox`, `decoding` and `writer`, in that order. `pipeline` drives it.
"""
