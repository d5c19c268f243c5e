"""The certificates and broker logins by which vehicles and servers prove who they are."""
