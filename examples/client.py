"""A client of the agent's HTTP API, with only the standard library.

Run it on a host that has an agent: python3 client.py [DIR]
"""

import http.client
import json
import os
import socket
import sys
from contextlib import closing


class AgentError(Exception):
    def __init__(self, error):
        super().__init__(error["message"])
        self.code = error["code"]


class Agent:
    def __init__(self, folder):
        self.socket_path = os.path.realpath(os.path.join(folder, "agent.sock"))

    def call(self, route, **fields):
        """Gives the reply of a route that has one."""
        with closing(http.client.HTTPConnection("localhost")) as connection:
            return json.load(self._post(connection, route, fields))

    def lines(self, route, **fields):
        """Yields the lines of a streamed reply. Closing the generator disconnects."""
        with closing(http.client.HTTPConnection("localhost")) as connection:
            for text in self._post(connection, route, fields):
                if not text.endswith(b"\n"):
                    break
                line = json.loads(text)
                if line["type"] == "end":
                    return
                if line["type"] == "error":
                    raise AgentError(line["error"])
                yield line
        raise ConnectionError("the reply was cut: the agent died")

    def _post(self, connection, route, fields):
        connection.sock = socket.socket(socket.AF_UNIX)
        connection.sock.connect(self.socket_path)
        connection.request("POST", f"/v1/{route}", json.dumps(fields), {"content-type": "application/json"})
        response = connection.getresponse()
        if response.status != 200:
            raise AgentError(json.load(response)["error"])
        return response


def default_folder():
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return os.environ.get("SELECTCAST_DIR") or os.path.join(state, "selectcast")


def main(folder):
    agent = Agent(folder)
    path = agent.call("status")["path"]
    for row in agent.call("query", sql="SELECT zone, COUNT(*) AS n GROUP BY zone")["rows"]:
        print(f"hosts in {row['zone']}: {row['n']}")

    with closing(agent.lines("subscribe", topics="example.python")) as lines:
        next(lines)  # The first line says that the subscription is in force.
        receipt = agent.call("send", message="hello", topic="example.python", to=path)
        message = next(line for line in lines if line.get("id") == receipt["id"])
        print(f"{message['from']} said {message['text']}")


if __name__ == "__main__":
    folder = sys.argv[1] if len(sys.argv) > 1 else default_folder()
    try:
        main(folder)
    except AgentError as error:
        sys.exit(f"{error.code}: {error}")
    except (OSError, http.client.HTTPException) as error:
        sys.exit(f"no answer from an agent in {folder}: {error}")
