import socket

from tieline.study.demo.parties import free_ports


def test_a_port_that_waits_for_its_party_is_given_to_nobody_else():
    kept = free_ports(100)
    assert len(set(kept)) == 100
    for _ in range(5_000):
        with socket.create_server(("127.0.0.1", 0)) as other:
            assert other.getsockname()[1] not in kept
    for port in kept:
        socket.create_server(("127.0.0.1", port)).close()
