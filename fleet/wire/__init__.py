"""This package defines the messages between vehicles and the server. docs/protocol.md describes the
exchanges.
"""
