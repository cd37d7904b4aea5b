"""Serial ports, ZeroMQ sockets and their keys, and the protocol between a bridge and a station."""
