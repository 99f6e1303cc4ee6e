"""The bare programs that the gateway is measured against: python -m benchmarks.contenders echo|count|imports PORT"""

import json
import socket
import sys
import time


def main(role: str, port: int) -> None:
    from paho.mqtt.client import Client
    from paho.mqtt.enums import CallbackAPIVersion

    if role == "imports":
        import numpy  # noqa: F401
        import onnxruntime  # noqa: F401

        print("ready", flush=True)
        time.sleep(600)
        return

    def echo(client, _userdata, message):
        if message.topic.endswith("/last"):
            client.publish("floor/out", message.payload)

    def count(_client, _userdata, message):
        json.loads(message.payload)

    client = Client(CallbackAPIVersion.VERSION2)
    client.on_socket_open = lambda _c, _u, connection: connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.on_connect = lambda *_: client.subscribe(f"floor/{role}/+")
    client.on_subscribe = lambda *_: print("ready", flush=True)
    client.on_message = echo if role == "echo" else count
    client.connect("127.0.0.1", port)
    client.loop_forever()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
