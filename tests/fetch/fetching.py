"""The fixtures of the tests of fetch, and invented files in the services' layouts."""

import csv

import pytest
from stand_in import COUNTIES, NOMIS, PUMS, TRACTS_TO_PUMAS, StandIn, zipped

COUNTY_LIST = """STATE|STATEFP|COUNTYFP|COUNTYNS|COUNTYNAME|CLASSFP|FUNCSTAT
CT|09|003|00212338|Hartford County|H4|N
GU|66|010|01802705|Guam|H4|N
MO|29|189|00758549|St. Louis County|H1|A
MO|29|510|00767557|St. Louis city|C7|F
NM|35|013|00929109|Doña Ana County|H1|A
UT|49|005|01448017|Cache County|H1|A
UT|49|007|01448018|Carbon County|H1|A
UT|49|011|01448020|Davis County|H1|A
""".encode()
TRACTS = {"49005000100": 10, "49005000200": 20, "49011000100": 40, "35013000100": 80, "09110500100": 6}
"""Each has this many men who live alone, and as many couples."""
SMALL = {"county": "Cache", "tables": "B01001,B11016"}


@pytest.fixture(autouse=True)
def server(monkeypatch):
    """Every test of a file that imports this has all three addresses on localhost, no proxy and no key."""
    with StandIn() as stand_in:
        for variable in ("POPSMITH_CENSUS_API", "POPSMITH_CENSUS_FILES", "POPSMITH_NOMIS"):
            monkeypatch.setenv(variable, stand_in.address)
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.delenv("CENSUS_API_KEY", raising=False)
        monkeypatch.setattr("popsmith.fetch.transfer.RETRY_SECONDS", (0.001, 0.002, 0.004))
        _add_united_states(stand_in)
        _add_england(stand_in)
        yield stand_in
        stand_in.shutdown()


def acs_rows(table, lines, per_unit, block_groups=True):
    """`per_unit` has the count of each line, for each unit of a tract's size. A tract has two equal block groups."""
    areas = {f"1400000US{tract}": size for tract, size in TRACTS.items()} | {"0500000US49005": 30}
    areas |= {f"1500000US{tract}{group}": size // 2 for tract, size in TRACTS.items() for group in "12"}
    return {
        area: {
            f"{table}_{line:03}{kind}": value if block_groups or not area.startswith("15") else None
            for line in range(1, lines + 1)
            for kind, value in (("E", str(per_unit.get(line, 0) * size)), ("M", "12" if line > 1 else "-555555555"))
        }
        for area, size in areas.items()
    }


def _add_united_states(server):
    server.add_table("B01001", acs_rows("B01001", 49, {1: 3, 2: 2, 12: 2, 26: 1, 36: 1}))
    server.add_table("B11016", acs_rows("B11016", 16, {1: 2, 2: 1, 3: 1, 9: 1, 10: 1}))
    server.add_table("B25003", acs_rows("B25003", 3, {1: 2, 2: 1, 3: 1}, block_groups=False))
    server.files[COUNTIES] = COUNTY_LIST
    lines = [f"{t[:2]},{t[2:5].replace('110', '003')},{t[5:]},00100\r\n" for t in TRACTS]
    server.files[TRACTS_TO_PUMAS] = "".join(["\ufeffSTATEFP,COUNTYFP,TRACTCE,PUMA5CE\r\n", *lines]).encode()
    for postal_code, state in (("ut", "49"), ("nm", "35"), ("ct", "09")):
        homes, persons = "SERIALNO,STATE,PUMA,WGTP,NP,HHT,TEN\n", "SERIALNO,SPORDER,PWGTP,AGEP,SEX\n"
        for number in range(4):
            size, serial = 1 + number % 2, f"2023HU{number:07}"
            homes += f"{serial},{state},00100,10,{size},{4 if size == 1 else 1},{1 if number < 2 else 3}\n"
            persons += "".join(f"{serial},{member},10,32,{member}\n" for member in range(1, size + 1))
        for unit, text in (("h", homes), ("p", persons)):
            members = {f"psam_{unit}{state}.csv": text, "ACS2019_2023_PUMS_README.pdf": "%PDF"}
            server.files[PUMS.format(f"csv_{unit}{postal_code}.zip")] = zipped(members)


def _add_england(server):
    bands = {"Aged 4 years and under": 0, "Aged 5 to 9 years": 0, "Aged 10 to 29 years": 0, "Aged 30 to 64 years": 30}
    topics = {
        "ts001": ("Residence type", {"Total": 30, "Lives in a household": 30, "Lives in a communal establishment": 0}),
        "ts003": ("Household composition", {"Total": 20, "One person household": 10, "Other household types": 10}),
        "ts007": ("Age", {"Total": 30} | bands),
        "ts007a": ("Age", {"Total": 30} | bands),
        "ts008": ("Sex", {"All persons": 30, "Female": 12, "Male": 18}),
        "ts017": ("Household size", {"Total": 20, "1 person in household": 10, "2 people in household": 10}),
    }
    districts = (
        "Trafford",
        "Stafford",
        "Newcastle upon Tyne",
        "Newcastle-under-Lyme",
        "Bournemouth, Christchurch and Poole",
    )
    for table, (topic, cells) in topics.items():
        members = {}
        for level, endings in (("msoa", ["001"]), ("lsoa", ["001A", "001B"]))[: 1 if table == "ts007" else 2]:
            lines = ["date,geography,geography code," + ",".join(f"{topic}: {label}" for label in cells)]
            for number, name in enumerate(f"{district} {ending}" for district in districts for ending in endings):
                counts = ",".join(str(count * 2 // len(endings)) for count in cells.values())
                lines.append(f'2021,"{name}",E0{3 - len(endings)}{number:06},{counts}')
            members[f"census2021-{table}-{level}.csv"] = "\n".join(lines)
        server.files[NOMIS.format(table)] = zipped(members | {f"metadata/{table}-2021-1.txt": "About"})


def add_real_data(server, published):
    utah = published / "us-utah"
    for path in (utah / "cache-county").glob("*-Data.csv"):
        table = path.name[12:18]
        _, *rows = csv.DictReader(path.read_text("utf-8-sig").splitlines())
        server.add_table(table, {row["GEO_ID"]: {k: v for k, v in row.items() if k.startswith(table)} for row in rows})
    header, *lines = (utah / "2020_Census_Tract_to_2020_PUMA.txt").read_bytes().splitlines(keepends=True)
    # Reading the nation's tracts would double the test's time.
    server.files[TRACTS_TO_PUMAS] = header + b"".join(line for line in lines if line.startswith((b"49,", b"50,")))
    server.files |= {PUMS.format(name): (utah / name).read_bytes() for name in ("csv_hut.zip", "csv_put.zip")}
    for path in (published / "ew-2021-nomis").glob("*.csv"):
        server.files[NOMIS.format(path.name[11:16])] = zipped({path.name.replace("-filtered", ""): path.read_bytes()})
