"""The sensor models. Each turns one kind of reading into what the filter fuses, and checks it for faults."""
