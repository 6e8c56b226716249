"""Calls the relay through a client that zeep builds from the served WSDL, and prints what came back."""

import json
import sys

import zeep
from zeep.wsa import WsAddressingPlugin
from zeep.wsse.username import UsernameToken

client = zeep.Client(sys.argv[1], plugins=[WsAddressingPlugin()], wsse=UsernameToken("user", "secret"))
results = {"receipt": client.service.relay(text="zeep é").text}
try:
    client.service.relay(text="refuse zeep")
except zeep.exceptions.Fault as fault:
    results["refusal"] = fault.detail[0][0].text
print(json.dumps(results))
