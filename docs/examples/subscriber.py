import json
import sys

from paho.mqtt import subscribe

host, port, folder = sys.argv[1:]
tls = {"ca_certs": f"{folder}/ca.crt", "certfile": f"{folder}/tls.crt", "keyfile": f"{folder}/tls.key"}
show = "{time} {member} {state} ({severity}): {text}".format_map
where = {"topics": "fleetform/+/alarm/+", "qos": 1, "hostname": host, "port": int(port), "tls": tls}
subscribe.callback(lambda _c, _d, m: m.payload and print(show(json.loads(m.payload)), flush=True), **where)
