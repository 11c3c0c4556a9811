# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

"""Scenarios for lazyctrl-plan and its readers.  Run by lazyctrl-plan.at."""

import collections
import csv
import gzip
import html.parser
import json
import os
import random
import subprocess
import sys

HEADER = "time,src_switch,src_host,dst_switch,dst_host,tenant\n"
CLEAN = HEADER + """\
0.000,s1,web,s2,db,shop
1.250,s2,db,s2,db,shop
1.250,s3,é😀,s2,db,blog
3600.067,s3,web,s2,db,shop
"""
UNDERSTOOD = """\
0 web@s1 db@s2 (shop)
1250 é😀@s3 db@s2 (blog)
1250 db@s2 db@s2 (shop)
3600067 web@s3 db@s2 (shop)
switches=3 hosts=4 tenants=2
"""

failures = []


def expect(what, actual, expected):
    if actual != expected:
        failures.append(f"{what}: got {actual!r:.400}, not {expected!r:.400}")


def run(*command, stdin=b""):
    done = subprocess.run(command, input=stdin, capture_output=True)
    return done.returncode, done.stdout.decode(), done.stderr.decode()


def save(name, data):
    with open(name, "wb") as file:
        file.write(data.encode() if isinstance(data, str) else data)
    return name


def dump(data):
    return run("lazyctrl-dump-trace", save("t", data))


def plan(*arguments):
    status, output, errors = run("lazyctrl-plan", *arguments)
    assert not status, errors
    return output


def each_line(change, text=CLEAN):
    return "".join(change(line.split(",")) + "\n"
                   for line in text.splitlines())


def with_times(*times):
    new = iter(["time", times[0], times[1], times[1], times[2]])
    return each_line(lambda row: ";".join([next(new), *row[1:]]))


def spellings():
    rows = CLEAN.splitlines(keepends=True)[1:]
    packed = gzip.compress(CLEAN.encode())
    files = {
        "clean": CLEAN,
        "gzip": packed,
        "gzip members": (gzip.compress(CLEAN[:70].encode())
                         + gzip.compress(CLEAN[70:].encode())),
        "gzip of UTF-16": gzip.compress(CLEAN.encode("utf-16")),
        "CRLF": CLEAN.replace("\n", "\r\n"),
        "CR": CLEAN.replace("\n", "\r"),
        "no last line end": CLEAN.rstrip(),
        "empty rows": CLEAN.replace("\n", "\n\n  \n,,,,,\n"),
        "title": 'Flows, "March\n\n# time, in seconds\nsep=,\n' + CLEAN,
        "comment": CLEAN + '# the end, "they said\n',
        "code fence": f"```csv\n{CLEAN}```\n",
        "joined": "".join(f"\ufeff{HEADER}{row}" for row in rows),
        "unsorted": HEADER + "".join(reversed(rows)),
        "header": CLEAN.replace(HEADER, "# Time (s),Src Switch,SRC-HOST,"
                                "dstSwitch,dst.host, Tenant \n"),
        "column order": each_line(lambda row: ",".join(reversed(row))),
        "extra columns": each_line(lambda row: ",".join(["", *row, "x;y"])),
        "long remark": HEADER.replace("\n", ",remark\n") + "".join(
            row.replace("\n", ',"a, ""b""\n\n#c"\n') for row in rows),
        "trailing commas": HEADER + "".join(rows).replace("\n", ",,\n"),
        "quotes": each_line(lambda row: ", ".join(f'" {v} "' for v in row)),
        "spaces": CLEAN.replace(",", "\u00a0 ,\t"),
        "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
        "quoted decimal commas": each_line(
            lambda row: ",".join(f'"{v.replace(".", ",")}"' for v in row)),
        "exponents": with_times("0e0", "125E-2", "3.600067e+03"),
        "float noise": with_times("-0.0", "1.2499999999999", "3600.06700001"),
        "negative": with_times("-1", ".25", "+3599.067"),
        "epoch": with_times("1700000000", "1700000001.25", "1700003600.067"),
        "ISO": with_times("2024-02-29T23:00:00Z",
                          "2024-03-01 04:30:01.25+05:30",
                          "20240229T190000,067-0500"),
        "local ISO": with_times("2024-03-10 1:30", "2024/03/10 01:30:01.250",
                                "2024-03-10T02:30:00.067000000"),
    }
    for separator in ";\t|":
        files[f"separator {separator}"] = CLEAN.replace(",", separator)
    for encoding in "8", "16-le", "16-be", "32-le", "32-be":
        for mark in "", "\ufeff":
            files[f"UTF-{encoding} {mark!r}"] = (
                (mark + CLEAN).encode(f"utf-{encoding}"))

    os.environ["TZ"] = "EST5EDT"
    for name, data in files.items():
        expect(name, dump(data), (0, UNDERSTOOD, ""))
    expect("stdin", run("lazyctrl-dump-trace", "-", stdin=packed),
           (0, UNDERSTOOD, ""))


def block_ends():
    """Line ends and characters that straddle the reader's 64 KiB blocks."""
    text = CLEAN.replace("\n", "\r\n")
    for encoding, unit in ("utf-8", 1), ("utf-16-le", 2):
        for at in text.index("\r"), text.index("😀"):
            for before in range(1, 4):
                title = "x" * (65536 // unit - at - before - 1) + "\n"
                data = (title + text).encode(encoding)
                expect(encoding, dump(data), (0, UNDERSTOOD, ""))
                expect(encoding, dump(data + "x".encode(encoding))[2][:4],
                       "t:7:")


def refusals():
    def row(time="1", rest="a,b,c,d,e"):
        return f"{HEADER}0.5,a,b,c,d,e\n{time},{rest}\n"

    packed = gzip.compress(CLEAN.encode())
    tabs = CLEAN.replace(",", "\t")
    for data, message in [
        ("", "t: the file is empty"),
        (b"PK\3\4", "t: this is a ZIP archive or a workbook"),
        (packed[:-3], "t:6: the gzip data is truncated"),
        (packed[:-8] + bytes(8), "t:6: the gzip data is corrupt"),
        (packed + b"more", "t:6: the gzip data is corrupt"),
        (CLEAN.encode("utf-16") + b"x", "t:6: invalid UTF-16"),
        (CLEAN.encode("utf-16-le") + b"\0\xd8", "t:6: invalid UTF-16"),
        (CLEAN.encode("utf-32") + b"\xff" * 4, "t:6: invalid UTF-32"),
        (row("1\0"), "t:3: a null byte"),
        (CLEAN[len(HEADER):], "t:1: no header"),
        ("\n" + HEADER, "t:2: no flows below the header"),
        (CLEAN.replace("dst_host", "x"),
         't:1: the header has no column "dst_host"'),
        (CLEAN.replace("time", "time (ms)"),
         't:1: the header has no column "time"'),
        (CLEAN.replace("tenant", "Time"), 't:1: two columns are named "time"'),
        (CLEAN.replace("tenant", "tenant_id"),
         't:1: column "tenant_id" may be the tenant'),
        (CLEAN[len(HEADER):] + HEADER, "t:1: a flow above the header"),
        (row("1,5"), "t:3: the header has 6 fields, but this row has 7"),
        (HEADER.replace("\n", ",remark\n") + "1,5,a,b,c,d,e,\n",
         "t:2: the header has 7 fields, but this row has 8"),
        (row(rest="a,b"), "t:3: the header has 6 fields, but this row has 3"),
        (row('"1') + "\n\n", "t:3: a quote is not closed"),
        (row('"1"2'), "t:3: text after the closing quote of field 1"),
        (row(rest="a,,c,d,e"), "t:3: src_host is empty"),
        (row(rest="a,b,c,d,"), "t:3: tenant is empty"),
        (row(rest="#N/A,b,c,d,e"), "t:3: src_switch is the spreadsheet error"),
        (row(rest="a,b,c,b,e"), 't:3: host "b" is on both "a" and "c"'),
        (row("NaN"), 't:3: time "NaN" is neither'),
        (row("0x10"), 't:3: time "0x10" is neither'),
        (row("01/02/2024"), 't:3: time "01/02/2024" is neither'),
        (row("2024-01-01T25:00"), 't:3: time "2024-01-01T25:00" is neither'),
        (row("\x1b[1m").encode().replace(b"1m", b"\xff"),
         r't:3: time "\x1b[\xff" is neither'),
        (row("2023-02-29"), 't:3: time "2023-02-29" is on a day that does'),
        (row("1e999"), 't:3: time "1e999" is too large'),
        (row("1700000000000"), 't:3: time "1700000000000" is too large'),
        (row("1700000000"), 't:3: time "1700000000" is more than 3660 days'),
        (row("2024-01-01"), 't:3: time "2024-01-01" is a date without a time '
         "zone, but line 2 has a number"),
        (with_times("2024-01-01T00:00Z", "2024-01-01T00:01", ""),
         't:3: time "2024-01-01T00:01" is a date without a time zone'),
        (row('"1,234"'), 't:3: time "1,234" has ",", but line 2 has "."'),
        (row('"1,234.5"'), 't:3: time "1,234.5" seems to have a thousands'),
        (tabs.replace("0.000", "0").replace("3600", "3").replace(".", ","),
         "t:3: the comma in the time may mark decimals or thousands"),
    ]:
        status, output, errors = dump(data)
        expect(message, (status, output, errors[:len(message)]),
               (1, "", message))


def order():
    """A host that moves within an instant moves once, in any row order."""
    rows = ["1,z,vm,s,m,1", "2,z,vm,s,n,1", "2,s,b,z,vm,1", "2,k,vm,s,p,1",
            "2,s,c,k,vm,1", "2,a,vm,s,m,1", "2,s,a,a,vm,1", "3,a,vm,s,m,1"]
    results = set()
    for seed in range(20):
        random.Random(seed).shuffle(rows)
        results.add(dump(HEADER + "\n".join(rows))[1])
    expect("results", len(results), 1)
    expect("places", [word[3] for word in results.pop().split()
                      if word.startswith("vm@")], list("zzzkkaaa"))


def generated(*options):
    rows = csv.reader(plan("generate", *options).splitlines())
    expect("header", ",".join(next(rows)) + "\n", HEADER)
    return list(rows)


def count_moves(rows):
    places = {}
    moves = 0
    for row in rows:
        for switch, host in row[1:3], row[3:5]:
            moves += places.get(host, switch) != switch
            places[host] = switch
    return moves


def shape():
    rows = generated("--switches=20", "--hosts=500", "--flows=50000",
                     "--duration=100", "-p0")
    times = [float(row[0]) for row in rows]
    expect("flows", len(rows), 50000)
    expect("times", (times == sorted(times), 99 < times[-1] < 100),
           (True, True))
    expect("moves", count_moves(rows), 0)

    hosts = {(row[i], row[i + 1], row[5]) for row in rows for i in (1, 3)}
    switches = collections.Counter(switch for switch, _, _ in hosts)
    tenants = collections.Counter(tenant for _, _, tenant in hosts)
    expect("hosts a switch", list(switches.values()), [25] * 20)
    expect("odd tenants", [n for n in tenants.values() if not 20 <= n <= 100],
           [])

    # 5 tenants of 20 have 950 pairs.
    for p, q in (90, 10), (70, 30):
        rows = generated("--hosts=100", "--switches=10", "--tenant-size=20",
                         "--flows=50000", f"-p{p}", f"-q{q}")
        pairs = collections.Counter(frozenset(row[2:5:2]) for row in rows)
        hot = sum(n for _, n in pairs.most_common(950 * q // 100))
        expect("pairs", 930 < len(pairs) <= 950, True)
        expect("hot share", round(hot / 500), p + (100 - p) * q // 100)

    rows = generated("--switches=8", "--flows=5000", "--moves=25")
    expect("moves", count_moves(rows), 25)

    rows = generated("--switches=20", "--flows=5000", "--shift=43200")
    early, late = ({row[5] for row in half}
                   for half in (rows[:2500], rows[2500:]))
    expect("tenants on both sides of the shift", early & late, set())


def groups(directory):
    for name in "uni1", "tenants":
        with open(f"{directory}/graphs/{name}.graph") as file:
            n = int(file.readline().split()[0])
        numbers = plan("group", "--max-size=46", file.name).split()
        expect(name, len(numbers), n)
        expect(name, max(collections.Counter(numbers).values()) <= 46, True)


def replay():
    save("t", plan("generate", "--switches=12", "--flows=3000",
                   "--duration=3600", "--moves=5"))
    result = json.loads(plan("replay", "--json", "--group-size=4", "t"))
    expect("totals", [result[key] for key in (
        "version", "flows", "switches", "group_size", "undelivered",
        "misdelivered")], [1, 3000, 12, 4, 0, 0])

    table = plan("replay", "--group-size=4", "t").splitlines()
    modes = [result[mode] for mode in table[2].split()]
    expect("modes", table[2].split(), "per_flow reactive paper lazy".split())
    expect("requests", table[4].split()[2:],
           [str(mode["requests"]) for mode in modes])
    expect("fits", (len(table) < 24, max(map(len, table)) < 80), (True, True))
    for mode in modes:
        saved = 1 - mode["requests"] / result["per_flow"]["requests"]
        expect("saved", abs(mode["saved"] - saved) < 0.0002, True)
        expect("moves", mode["moves"], 5)
        expect("periods", sum(p["flows"] for p in mode["periods"]), 3000)

    save("t", HEADER + "0,s,a,s,a,1\n")
    result = json.loads(plan("replay", "--json", "--html=page", "t"))
    expect("one flow", (result["flows"], result["undelivered"]), (1, 0))


class Page(html.parser.HTMLParser):
    def __init__(self, name):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        with open(name, encoding="utf-8") as file:
            self.feed(file.read())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.text += data


def page():
    name = b"<script>&amp;\"\x01\xff.csv"
    save(name, CLEAN.replace("web", "<img src=x>"))
    os.mkdir("out")
    os.symlink("out/page", "link")
    save("out/page", "old")
    json.loads(plan("replay", "--json", "--html", "link", name))
    expect("files", (os.listdir("out"), os.path.islink("link")),
           (["page"], True))

    result = Page("out/page")
    expect("plots", result.tags.count("svg"), 6)
    expect("tags", {"script", "img", "link"} & set(result.tags), set())
    expect("links", {"src", "href"} & result.attributes, set())
    expect("name", result.text.count(r'<script>&amp;"\x01\xff.csv'), 2)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
    sys.exit("\n".join(failures) or None)
