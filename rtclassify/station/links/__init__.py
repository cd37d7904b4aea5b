"""ZeroMQ sockets, their keys, and the protocol between a bridge and a station."""
