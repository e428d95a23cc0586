"""A stand-in on localhost for the Census Bureau's two hosts and Nomis, with their faults on request."""

import io
import json
import re
import threading
import zipfile
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

KEY = "0123456789abcdef-secret"
COUNTIES = "/geo/docs/reference/codes2020/national_county2020.txt"
TRACTS_TO_PUMAS = "/geo/docs/maps-data/data/rel2020/2020_Census_Tract_to_2020_PUMA.txt"
SUMMARY_FILE = "/programs-surveys/acs/summary_file/2023/table-based-SF/data/5YRData/acsdt5y2023-{}.dat"
PUMS = "/programs-surveys/acs/data/pums/2023/5-Year/{}"
OUTLINES = "/geo/tiger/GENZ2023/shp/cb_2023_49_tract_500k.zip"
NOMIS = "/output/census/2021/census2021-{}.zip"


def page(title):
    return f"<!DOCTYPE html>\n<html><head><title>{title}</title></head><body>Sorry.</body></html>".encode()


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return packed.getvalue()


def answer(status, body=b"", **headers):
    """A fault: this answer in place of the right one."""
    return lambda handler, _: handler.send(status, body, headers)


def cut_short(handler, body):
    handler.send_file(body, share=0.5)


def silence(handler, _):
    handler.rfile.read(1)  # until the client hangs up


class StandIn(ThreadingHTTPServer):
    """`files` are by path, `tables` by id, GEO_ID and cell, and `faults` are used in turn by paths that match."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"http://127.0.0.1:{self.server_port}"
        self.files, self.tables, self.labels, self.faults = {}, {}, {}, {}
        self.requests, self.ranges = [], []
        self.has_ranges = self.has_lengths = True
        threading.Thread(target=self.serve_forever, args=(0.001,), daemon=True).start()

    def add_table(self, table, rows):
        self.tables[table] = rows
        names = [re.sub(r"(\d{3})([EM])$", r"\2\1", name) for name in next(iter(rows.values()))]
        lines = [["GEO_ID", *names], *([area, *(v or "" for v in row.values())] for area, row in rows.items())]
        self.files[SUMMARY_FILE.format(table.lower())] = "".join("|".join(line) + "\n" for line in lines).encode()

    def asked(self, text):
        return sum(text in request for request in self.requests)


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        self.server.requests.append(self.path)
        _, _, path, query, _ = urlsplit(self.path)
        status, body, headers = self._api(path, parse_qs(query)) if path.startswith("/data/") else self._file(path)
        faults = next((faults for text, faults in self.server.faults.items() if text in self.path and faults), None)
        with suppress(ConnectionError):
            if faults:
                faults.pop(0)(self, body)
            elif status == 200:
                self.send_file(body)
            else:
                self.send(status, body, headers)

    def send(self, status, body, headers, share=1):
        self.send_response(status)
        for name, value in (headers | ({"Content-Length": len(body)} if self.server.has_lengths else {})).items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(body[: int(len(body) * share)])

    def send_file(self, body, share=1):
        tag = f'"{hash(body)}"'
        if not self.server.has_ranges:
            return self.send(200, body, {}, share)
        if "Range" not in self.headers or self.headers["If-Range"] != tag:
            return self.send(200, body, {"ETag": tag}, share)
        self.server.ranges.append(start := int(self.headers["Range"][6:-1]))
        return self.send(206, body[start:], {"Content-Range": f"bytes {start}-{len(body) - 1}/{len(body)}"}, share)

    def _file(self, path):
        return (200, self.server.files[path], {}) if path in self.server.files else (404, page("Not Found"), {})

    def _api(self, path, query):
        if found := re.fullmatch(r"/data/(missing|invalid)_key.html", path):
            return 200, page(f"{found[1].title()} Key"), {}
        if query.get("key") != [KEY]:
            fault = "invalid" if "key" in query else "missing"
            return 302, b"", {"Location": f"/data/{fault}_key.html", "X-DataWebAPI-KeyError": 1}
        if found := re.fullmatch(r"/data/2023/acs/acs5/groups/(\w+)\.json", path):
            variables = {name: {"label": label} for name, label in self.server.labels[found[1]].items()}
            return 200, json.dumps({"variables": variables}).encode(), {}
        if path != "/data/2023/acs/acs5":
            return self._file(path)
        if (table := query["get"][0][6:-1]) not in self.server.tables:
            return 400, f"error: unknown variable '{table}'".encode(), {}
        within = dict(part.split(":") for part in query["in"])
        parts = ["state", "county", "tract", "block group"][: 3 + (query["for"] == ["block group:*"])]
        prefix = ("1400000US" if len(parts) == 3 else "1500000US") + within["state"]
        starts = tuple(prefix + county.strip("*") for county in within["county"].split(","))
        rows = {area: row for area, row in self.server.tables[table].items() if area.startswith(starts)}
        if not rows:
            return 204, b"", {}
        names = list(reversed(next(iter(rows.values()))))
        lines = [[*names, *(f"{name}A" for name in names), "NAME", *parts]]
        for area, row in rows.items():
            codes = [area[9:11], area[11:14], area[14:20], area[20:]][: len(parts)]
            lines.append([*map(row.get, names), *[None] * len(names), "An area", *codes])
        return 200, json.dumps(lines).encode(), {}
