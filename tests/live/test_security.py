import shutil
from types import SimpleNamespace

import pytest
from asyncua import Client, ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

import fmu_observers as fo
from fmu_observers.live.opcua import client as connection, service
from tests.live.servers import Plant, following, session, write_keys
from tests.live.support import assert_same, log

LOGIN = """user = "operator"
certificate = "client.der"
private_key = "client.pem"
server_certificate = "plant.der"
"""


@pytest.fixture(scope="module")
def guarded(loop, tmp_path_factory):
    """A server that only speaks encrypted, and only to its operator."""
    folder, plant = tmp_path_factory.mktemp("keys"), Plant(loop)
    for name, passphrase in (("plant", None), ("client", b"open up"), ("other", None)):
        write_keys(folder, name, passphrase)
    plant.folder, plant.logins = folder, []

    def get_user(server, username, password, certificate):
        plant.logins.append(username)
        return User(UserRole.User) if (username, password) == ("operator", "s3cret") else None

    plant.server.iserver.set_user_manager(SimpleNamespace(get_user=get_user))
    plant.server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
    loop.run(plant.server.load_certificate(folder / "plant.der"))
    loop.run(plant.server.load_private_key(folder / "plant.pem"))
    plant.url = loop.run(plant.start())
    yield plant
    loop.run(plant.stop())


@pytest.fixture
def plant(guarded, tmp_path, monkeypatch):
    shutil.copytree(guarded.folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("FMU_OBSERVERS_PASSWORD", "s3cret")
    monkeypatch.setenv("FMU_OBSERVERS_KEY_PASSWORD", "open up")
    guarded.clear(history=False)
    guarded.logins.clear()
    return guarded


def test_certificates_and_users_on_both_sides(make_study, plant, loop, tmp_path, monkeypatch):
    monkeypatch.setenv("FMU_OBSERVERS_SERVE_PASSWORD", "reading")
    serve = 'port = 0\nuser = "viewer"\ncertificate = "other.der"\nprivate_key = "other.pem"'
    study, data = make_study(plant.live(LOGIN, serve)), log(5, gaps=0)

    def viewer(password, encrypted=True):
        client = Client(run.said[0].removeprefix("Publishing at "))
        client.set_user("viewer")
        client.set_password(password)
        if encrypted:
            own = tmp_path / "plant.der", tmp_path / "plant.pem"
            loop.run(client.set_security(SecurityPolicyBasic256Sha256, *own))
        return client

    with following(study) as run:
        plant.play(data)
        run.reach(2)
        with session(loop, viewer("reading")) as client:
            run.wait(lambda: loop.run(client.get_node("ns=3;s=rows").read_value()) == 5)
        careless = viewer("reading", encrypted=False)
        wrong = viewer("wrong")
        # As a client that does not mind which endpoints are offered.
        monkeypatch.setattr(Client, "find_endpoint", lambda offered, *_: offered[0])
        for client in (wrong, careless):
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                loop.run(client.connect())
    assert_same(run.rows(), study.estimate(data).to_pandas())


@pytest.mark.parametrize(
    ("login", "message"),
    [
        (LOGIN.replace("plant.der", "other.der"), "certificate is not other.der"),
        (LOGIN.replace("client.pem", "other.pem"), "not the key of"),
        (LOGIN.replace("client.der", "client.pem"), "not a certificate"),
        (LOGIN + 'policy = "Aes256Sha256RsaPss"', "offers only Basic256Sha256"),
        ('user = "operator"\nclear_password = true', "offers only Basic256Sha256"),
        ('user = "operator"', "could read the password"),
        (LOGIN.replace('server_certificate = "plant.der"', ""), "Give all three"),
        (LOGIN + 'password = "s3cret"', "holds no password"),
    ],
)
def test_no_password_leaves_over_a_doubtful_connection(make_study, plant, login, message):
    with pytest.raises(fo.InputError, match=message) as caught:  # noqa: SIM117
        with following(make_study(plant.live(login))):
            pass
    assert "s3cret" not in str(caught.value)
    assert not plant.logins


def test_the_handshake_itself_needs_the_named_certificate(make_study, plant, loop, monkeypatch):
    async def believe(self):
        pass

    monkeypatch.setattr(connection.PlantClient, "_check_endpoints", believe)
    monkeypatch.setattr(connection, "TIMEOUT_SECONDS", 0.5)
    study = make_study(plant.live(LOGIN.replace("plant.der", "other.der")))
    with pytest.raises(service._BREAKS):
        loop.run(connection.PlantClient(study.context, [], {}).connect())
    assert not plant.logins


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("PASSWORD", "wrong", "BadUserAccessDenied"),
        ("PASSWORD", "", "Set FMU_OBSERVERS_PASSWORD"),
        ("KEY_PASSWORD", "wrong", "its passphrase"),
    ],
)
def test_wrong_secrets(make_study, plant, monkeypatch, variable, value, message):
    monkeypatch.setenv(f"FMU_OBSERVERS_{variable}", value)
    with pytest.raises(fo.InputError, match=message), following(make_study(plant.live(LOGIN))):
        pass


def test_an_address_holds_no_password(make_study):
    with pytest.raises(fo.InputError, match="holds a user or a password") as caught:
        make_study('[live]\nserver = "opc.tcp://me:s3cret@127.0.0.1:1"')
    assert "s3cret" not in str(caught.value)
