"""Certificates and broker logins."""
