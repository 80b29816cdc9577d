"""Prints what a Python client makes of the stream at a URL, a line of JSON each."""

import json
import sys

import httpx
import httpx_sse
import requests


def with_httpx_sse(url):
    client = httpx.Client(timeout=None, trust_env=False)
    with httpx_sse.connect_sse(client, "GET", url) as source:
        for event in source.iter_sse():
            yield event.data


def with_httpx(url):
    with httpx.stream("GET", url, timeout=None, trust_env=False) as response:
        yield from response.iter_lines()


def requests_lines(url, accept="*/*"):
    session = requests.Session()
    session.trust_env = False
    response = session.get(url, headers={"Accept": accept}, stream=True)
    return response.iter_lines(chunk_size=None, decode_unicode=True)


def requests_events(url):
    lines = requests_lines(url, "text/event-stream")
    return (line.removeprefix("data: ") for line in lines if line.startswith("data: "))


for client in (with_httpx_sse, with_httpx, requests_lines, requests_events):
    lines = (json.loads(line) for line in client(sys.argv[1]))
    delivery = next(line for line in lines if "event" not in line)
    print(json.dumps(delivery), flush=True)
