from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from asyncua import Client, ua
from asyncua.crypto.permission_rules import User, UserRole

import fmu_observers as fo
from fmu_observers.live.opcua import client as connection
from fmu_observers.live.opcua.nodes import address_of
from tests import linear
from tests.live.servers import following, session, stamp
from tests.live.support import assert_same, log

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
USER = User(UserRole.User)


def test_estimates_equal_those_of_estimate_and_are_published(make_study, plant, loop):
    study = make_study(plant.live('write = { a = "out", health = "state" }', "port = 0"))
    data = log(40)
    data.loc[20:24, "y1"] = 0.5  # equal samples are samples still
    data.loc[[30, 39], "u"] = np.nan
    data.loc[39, ["y1", "y2"]] = 0.1
    expected = study.estimate(data).to_pandas()
    with following(study) as run:
        plant.play(data)
        run.reach(19.5)
        run.wait(lambda: plant.value("out") == run.sensor.latest[1] and plant.value("state") == 1)
        url = run.said[0].removeprefix("Publishing at ")
        assert url.startswith("opc.tcp://127.0.0.1:")
        with session(loop, Client(url)) as client:
            node = client.get_node("ns=2;s=std(a)")
            value = loop.run(node.read_data_value(raise_on_bad_status=False))
            assert value.Value.Value == pytest.approx(expected["std(a)"].iloc[-1])
            assert (value.SourceTimestamp, value.StatusCode.name) == (
                stamp(19.5),
                "UncertainSubNormal",
            )
            assert "input(u): bad" in loop.run(client.get_node("ns=3;s=message").read_value())
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                loop.run(node.write_value(1.0))
        admin = Client(url)
        admin.set_user("admin")
        with pytest.raises(ua.uaerrors.BadIdentityTokenRejected):
            loop.run(admin.connect())
    assert_same(run.rows(), expected)
    assert run.rows()["timestamp"].iloc[1] == "2024-03-01T00:00:00.500000+00:00"


def test_old_late_repeated_uncertain_and_future_samples(make_study, plant, loop):
    study, data = make_study(plant.live()), log(12, gaps=0)
    data["u"] = 0.7
    loop.run(plant.set("u", 0.7, stamp(-1e6)))  # unchanged for days
    loop.run(plant.set("y2", 99, stamp(-1e6)))
    plant.play(data[["time", "y1"]][:1])
    with following(study) as run:
        plant.play(data[["time", "y1"]][1:-1])
        run.reach(5)
        loop.run(plant.set("y2", 99, stamp(1), ua.StatusCodes.UncertainSensorNotAccurate))
        loop.run(plant.set("y1", 99, datetime.now(UTC) + timedelta(hours=1)))
        loop.run(plant.set("u", -1, stamp(3)))
        plant.play(data[["time", "y2"]][::-1])
        plant.play(data[["time", "y1"]][-3:])
        run.wait(lambda: not np.isnan(run.sensor.history.rows[-1].values[1:]).any())
        run.wait(lambda: run.sensor.health.sampled[1] == 5.5)
    data.loc[6:, "u"] = -1
    assert_same(run.rows().tail(1), study.estimate(data).to_pandas().tail(1))
    assert "ahead_seconds" in "".join(run.said)
    assert plant.value("out") is None


def test_history_fills_in_what_a_break_of_the_server_hid(make_study, plant, monkeypatch):
    monkeypatch.setattr(connection, "PAGE", 7)
    study, data = make_study(plant.live("start = 2024-03-01T00:00:00Z")), log()
    plant.play(data[:20])
    with following(study) as run:
        with plant.down():
            run.hear("No connection")
            plant.play(data[20:45])
        run.hear("Connected", 2)
        plant.play(data[45:])
        run.reach(29.5)
    assert_same(run.rows(), study.estimate(data).to_pandas())
    counts = run.sensor.health.counts
    assert (counts["rows"], counts["gaps"], counts["reconnections"]) == (60, 0, 1)


def test_without_history_a_break_is_a_gap(make_study, plant, tmp_path):
    plant.clear(history=False)
    study, data = make_study(plant.live()), log(30, gaps=0)
    with following(study, tmp_path / "state") as first:
        plant.play(data[:10])
        first.reach(4.5)
        with plant.down():
            first.hear("No connection")
            plant.play(data[10:15])
        first.hear("Connected", 2)
    plant.play(data[15:20])
    with following(study, tmp_path / "state") as second:
        plant.play(data[20:])
        second.reach(14.5)
    assert "gap from 2024-03-01T00:00:04.500000+00:00 to 2024-03-01T00:00:07+" in "".join(
        first.said
    )
    assert second.sensor.health.counts["gaps"] == 2
    expected = study.estimate(data.drop(index=[*range(10, 14), *range(15, 19)])).to_pandas()
    assert_same(pd.concat([first.rows(), second.rows()]), expected)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ('tags.y1 = "nothing"', "BadNodeIdUnknown for .*nothing"),
        ('tags.y1 = "nsu=urn:other;s=y1"', "no namespace 'urn:other'"),
        ('tags.y3 = "y1"', "nothing called 'y3'"),
        ('write.a = "y1"', "both read and written"),
        ('write.totl = "out"', "Did you mean 'total'"),
    ],
)
def test_wrong_nodes_are_refused(make_study, plant, extra, message):
    with pytest.raises(fo.InputError, match=message), following(make_study(plant.live(extra))):
        pass


def test_a_nodes_type_unit_and_server_time_are_heeded(make_study, plant, loop):
    server, index = plant.server, plant.nodes["u"].NamespaceIndex

    async def add(name, value):
        node = await server.nodes.objects.add_variable(ua.NodeId(name, index), name, value)
        await node.set_writable()
        return node

    small = loop.run(add("small", ua.Variant(0, ua.VariantType.Int16)))
    bare = loop.run(add("bare", 0.0))
    unit = ua.EUInformation(DisplayName=ua.LocalizedText("°F"))
    loop.run(bare.add_property(ua.NodeId("unit", index), "0:EngineeringUnits", unit))
    data = ua.DataValue(ua.Variant(0.5), ServerTimestamp=stamp(0))
    server.iserver.aspace[bare.nodeid].attributes[ua.AttributeIds.Value].value = data
    live = 'tags.y2 = "bare"\nwrite = { time = "small", health = "state" }'
    text = linear.STUDY.replace("std = 0.2", 'std = 0.2, unit = "degC"')
    plant.play(log(1, gaps=0)[["time", "u", "y1"]])
    with following(make_study(plant.live(live), text=text)) as run:
        plant.play(pd.DataFrame({"time": [32767], "y1": [0.1]}))
        run.wait(lambda: loop.run(small.read_value()) == 32767)
        plant.play(pd.DataFrame({"time": [32768, 32769], "y1": [0.2, 0.3]}))
        run.hear("outside the range of its type, Int16")
        run.reach(32769)
        assert "time cannot be written" in run.sensor.assessment.message
    said = "".join(run.said)
    assert "has the engineering unit °F" in said
    assert "No connection" not in said and "is bad" not in said


def test_node_ids():
    assert address_of("ns=3;s=a;b=c", None).resolve([]) == ua.NodeId("a;b=c", 3)
    assert address_of("nsu=urn:x;i=7", None).resolve(["", "urn:x"]) == ua.NodeId(7, 1)
    assert address_of("nsu=urn:x;i=70000", None).resolve(["", "urn:x"]) == ua.NodeId(70000, 1)
    assert address_of("TI-204", 4).resolve([]) == ua.NodeId("TI-204", 4)
    for text in ("TI-204", "ns=2;i=x", "ns=70000;i=1", "ns=2;g=1", "ns=2;i=-1", "i=99999999999"):
        with pytest.raises(fo.InputError, match="not a node id"):
            address_of(text, None)


def test_a_password_goes_without_certificates_if_the_study_says_so(make_study, plant, monkeypatch):
    logins = []
    monkeypatch.setenv("FMU_OBSERVERS_PASSWORD", "s3cret")
    monkeypatch.setattr(
        plant.server.iserver.user_manager,
        "get_user",
        lambda _, username, password, certificate: logins.append((username, password)) or USER,
    )
    with following(make_study(plant.live('user = "operator"\nclear_password = true'))):
        assert logins == [("operator", "s3cret")]
