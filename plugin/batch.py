"""Many reads of SUMO at once.

The TraCI protocol takes any number of commands in one message, but its Python client sends one at a time, and the
round trips cost more than the controller. Subscriptions would show up among the user's own. So this uses the
client's private parts, which the pinned version of traci keeps steady.
"""

import struct
from collections.abc import Sequence
from typing import Any

from traci.domain import Domain, _parse
from traci.exceptions import FatalTraCIError, TraCIException


def read_each(domain: Any, getter: str, variable: int, names: Sequence[str]) -> list[Any]:
    """What `domain.getter(name)` gives for each name. `variable` is that getter's constant in the protocol."""
    connection = domain._connection if isinstance(domain, Domain) else None
    if connection is None or connection._socket is None or not names:
        return list(map(getattr(domain, getter), names))
    commands = b"".join(
        struct.pack("!BiBBi", 0, 11 + len(name), domain._cmdGetID, variable, len(name)) + name
        for name in map(str.encode, names)
    )
    with connection._lock:
        connection._socket.sendall(struct.pack("!i", 4 + len(commands)) + commands)
        answer = connection._recvExact()
    if answer is None:
        raise FatalTraCIError("Connection closed by SUMO.")
    values = []
    for _ in names:
        _, _, failed = answer.read("!BBB")
        if (error := answer.readString()) or failed:
            raise TraCIException(error)
        answer.readLength()
        answer.read("!BB")
        answer.readString()
        values.append(_parse(domain._retValFunc, variable, answer))
    return values
