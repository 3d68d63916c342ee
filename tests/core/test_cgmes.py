import json
import math
import subprocess
import sys

import pandapower as pp
import pytest

from flexclear.core.cases.folder import zipped
from flexclear.core.errors import InputError
from flexclear.core.grid import cgmes_zip
from flexclear.core.grid.cgmes import to_pandapower_json
from flexclear.core.grid.cgmes_zip import check_archive, is_cgmes
from flexclear.core.grid.connections import read_connections
from flexclear.core.grid.reader import read_grid
from flexclear.flex.engine.folder import case_files, read_case
from tests.support.cgmes import model, thing
from tests.support.named_grid import faults, workbook

MODEL = model()


def edited(name, old, new):
    assert old in MODEL[name]
    return zipped(MODEL | {name: MODEL[name].replace(old, new)})


@pytest.fixture(scope="module")
def grid():
    return read_grid(to_pandapower_json(zipped(MODEL))).grid


def test_a_model_in_a_case_gives_the_flow_of_a_hand_calculation(tmp_path):
    files = {
        "model.zip": zipped(MODEL),
        "connections.csv": b"connection,mrid\nD1,dairy",
        "bids.csv": b"id,aggregator,connection,period,direction,quantity_mw,price_per_mwh\n"
        b"cooling,agg,D1,1,up,1,50",
    }
    horizon = {"day": "2027-01-14", "timezone": "Europe/Berlin"}
    manifest = {"market": "flex", "horizon": horizon, "network": "model.zip"}
    manifest |= {"connections": "connections.csv", "bids": "bids.csv"}
    for name, content in (files | {"case.json": json.dumps(manifest).encode()}).items():
        (tmp_path / name).write_bytes(content)
    case = read_case(tmp_path)
    net = pp.from_json_string(case_files(case)["grid.json"].decode(), convert=True)
    pp.runpp(net, numba=False)
    # With 4 MW and 1 Mvar behind 2 + 4j ohms, U^4 - (20^2 - 2 (4*2 + 1*4)) U^2 + 17 * 20 = 0.
    far_kv = math.sqrt((376 + math.sqrt(376**2 - 4 * 340)) / 2)
    assert net.res_bus.vm_pu[case.blocks[0].bus] == pytest.approx(far_kv / 20, abs=1e-7)
    amperes = 1000 * math.sqrt(17 / 3) / far_kv
    assert net.res_line.loading_percent[0] == pytest.approx(amperes, abs=1e-4)  # of 100 A


def test_an_asynchronous_machine_draws_what_the_model_says(grid):
    loads = grid.table("load")
    powers = zip(*map(loads.column, ("origin_id", "p_mw", "q_mvar")), strict=True)
    assert list(powers) == [("_dairy", 3, 0.5), ("_pump", 1, 0.5)]
    assert grid.table("motor").rows == []


def with_equipment(*things):
    return edited("EQ.xml", b"</rdf:RDF>", "".join([*things, "</rdf:RDF>"]).encode())


def cable(content):
    columns = read_grid(to_pandapower_json(content)).grid.table("line").columns
    return {name: cells[0] for name, cells in columns.items()}


@pytest.mark.parametrize(("far_amperes", "rating_ka"), [(50, 0.05), (150, 0.1)])
def test_a_line_is_rated_by_the_weaker_of_its_ends(far_amperes, rating_ka):
    limit = {"CurrentLimit_value": far_amperes, "OperationalLimit_OperationalLimitSet": "#_set"}
    content = with_equipment(
        thing("OperationalLimitSet", "_set", OperationalLimitSet_Terminal="#_cable2"),
        thing("CurrentLimit", "_far_limit", **limit),
    )
    assert cable(content)["max_i_ka"] == pytest.approx(rating_ka)


@pytest.mark.parametrize(
    ("old", "new", "ohms"), [(b"length>10", b"length>0", 2 + 4j), (b".x>4", b".x>-4", 2 - 4j)]
)
def test_a_line_keeps_the_impedance_that_the_model_gives(old, new, ohms):
    line = cable(edited("EQ.xml", old, new))
    per_km = complex(line["r_ohm_per_km"], line["x_ohm_per_km"])
    assert per_km * line["length_km"] == pytest.approx(ohms)


def test_what_the_converter_skips_is_named_in_a_warning():
    content, warnings = (
        with_equipment(
            thing("PowerElectronicsConnection", "_solar"),
            thing("Terminal", "_solar1", Terminal_ConductingEquipment="#_solar"),
            thing("BusbarSection", "_bar"),
            thing("Terminal", "_bar1", Terminal_ConductingEquipment="#_bar"),
            thing("RatioTapChanger", "_tap"),
        ),
        [],
    )
    to_pandapower_json(content, warnings.append)
    assert warnings[:2] == [
        "The grid lacks the PowerElectronicsConnection 'Solar' (_solar), which pandapower's "
        "converter leaves out.",
        "The SSH profile gives no step for the RatioTapChanger 'Tap' (_tap), so the rated ratio "
        "holds.",
    ]


@pytest.mark.parametrize("written", ["_{}", "urn:uuid:{}", "{}"])
def test_a_uuid_is_the_same_mrid_in_any_spelling(grid, written):
    uuid = "6bcbb329-364a-461e-bdd0-aef5fb25947a"
    named = grid.with_column("load", "origin_id", ["_dairy", f"_{uuid}"], "object")
    [row] = read_connections(f"connection,mrid\nP1,{written.format(uuid.upper())}".encode(), named)
    assert (row.element, row.index) == ("load", 1)


def test_a_connection_may_name_its_element_by_mrid(grid):
    [row] = read_connections(b"connection,mRID\nP1,_pump", grid)
    assert (row.element, row.index) == ("load", 1)
    [(number, column, _)] = faults(read_connections, b"connection,mrid\nP1,_mill", grid)
    assert (number, column) == (2, "mrid")


def test_folders_inner_archives_and_other_files_make_no_difference(grid):
    members = {f"export/{name}.zip": zipped({name: content}) for name, content in MODEL.items()}
    members |= {"TP.xml": MODEL["TP.xml"], "report.xml": b"<report/>", "read me.txt": b"Hello"}
    members |= {"__MACOSX/._EQ.xml": b"\0\5"}
    assert read_grid(to_pandapower_json(zipped(members))).grid == grid


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (zipped({"EQ.xml": MODEL["EQ.xml"]}), "no file of the steady state hypothesis"),
        (edited("EQ.xml", b'rdf:ID="_20"', b'rdf:ID="_21"'), "add the boundary set"),
        (edited("EQ.xml", b"</rdf:RDF>", b""), r"'EQ\.xml': the file cannot be read .* line \d+"),
        (
            edited("EQ.xml", b"value>100", b"value>0"),
            r"ACLineSegment 'Cable' \(_cable\), column max_i_ka",
        ),
        (
            zipped(MODEL | {"SSH2.xml": MODEL["SSH.xml"].replace(b"p>3", b"p>4")}),
            "one point in time",
        ),
        (edited("SSH.xml", b'about="#_', b'about="#_other'), "zip the files of one export"),
    ],
    ids=["no SSH", "no boundary", "cut short", "no rating", "two hours", "two exports"],
)
def test_an_incomplete_model_is_refused_with_the_cause(content, words):
    with pytest.raises(InputError, match=words):
        to_pandapower_json(content)


WITH_ENTITY = MODEL["EQ.xml"].replace(b"?>", b'?><!DOCTYPE rdf:RDF [<!ENTITY town "Town">]>', 1)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (zipped(MODEL | {"EQ.xml": WITH_ENTITY}), "XML entity is not allowed"),
        (
            zipped({"EQ.xml": WITH_ENTITY.decode().replace("UTF-8", "UTF-16").encode("utf-16")}),
            "XML entity",
        ),
        (
            edited("EQ.xml", b"2013/CIM-schema-cim16#", b"CIM100#"),
            r"export the model as CGMES 2\.4",
        ),
        (zipped({"notes.txt": b"Hello"}), "no XML file of a CGMES model"),
        (zipped(MODEL)[:-40], "damaged"),
        (zipped({f"{number}.txt": b"" for number in range(201)}), "at most 200 members"),
        (zipped({"a.zip": zipped({"b.zip": zipped({"c.zip": zipped(MODEL)})})}), "at most 3 deep"),
    ],
    ids=["entity", "entity in UTF-16", "CGMES 3", "no model", "cut short", "members", "depth"],
)
def test_an_unusable_archive_is_refused_before_it_is_converted(content, words):
    assert is_cgmes(content)
    with pytest.raises(InputError, match=words):
        check_archive(content)


def test_the_unpacked_size_is_counted_over_inner_archives(monkeypatch):
    monkeypatch.setattr(cgmes_zip, "MAX_UNPACKED_BYTES", 2**20)
    half = zipped(MODEL | {"padding.txt": b" " * 2**19})
    check_archive(zipped({"a.zip": half}))
    with pytest.raises(InputError, match="at most 1 MiB"):
        check_archive(zipped({"a.zip": half, "b.zip": half}))


def test_a_workbook_is_not_taken_for_a_model():
    assert not is_cgmes(workbook(["bus"]))


def test_checking_an_archive_does_not_import_pandapower():
    script = (
        "import sys; from flexclear.core.grid import cgmes_zip, schedule\n"
        "cgmes_zip.check_archive(sys.stdin.buffer.read()); print('pandapower' in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", script], input=zipped(MODEL), capture_output=True)
    assert run.stdout.strip() == b"False"
