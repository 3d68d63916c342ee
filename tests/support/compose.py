"""docker-compose.yml as local processes.

Commands, settings, replicas, start order, health checks and stop signals come from the file. Each
container gets a folder for its /tmp, and a port of its own on loopback for the one it exposes.
"""

import json
import os
import pwd
import re
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from graphlib import TopologicalSorter
from pathlib import Path

import psutil
import yaml

from tests.support.servers import Site, environment, eventually, free_port, still_running

ROOT = Path(__file__).parents[2]
_POSTGRES = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
PATH = os.pathsep.join(
    map(str, [Path(sys.executable).parent, os.environ["PATH"], "/usr/sbin", *_POSTGRES])
)


def compose_services(variables):
    def value(found):
        name, kind, text = found.groups()
        if name not in variables and kind == "?":
            raise KeyError(text)
        return str(variables.get(name, text))

    services = json.dumps(yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"])
    return json.loads(re.sub(r"\$\{(\w+):([-?])([^}]*)\}", value, services))


class Container:
    def __init__(self, stack, name, replica):
        self.stack, self.name, self.spec = stack, name, stack.services[name]
        self.folder, self.process, self.paths = stack.folder / f"{name}-{replica}", None, {}
        self.folder.mkdir()
        self.account = {}
        if os.geteuid() == 0 and (name == "postgres" or "user" in self.spec):
            nobody = pwd.getpwnam("nobody")
            self.account = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
        for source, target, *_ in (volume.split(":") for volume in self.spec.get("volumes", ())):
            self.paths[target] = place = self.folder / Path(source).name
            if source.startswith("."):
                shutil.copytree(ROOT / source, place)
                for file in set(place.iterdir()) - {place / "nginx.conf"}:
                    file.write_text(self.local(file.read_text()))
        self.settings = {n: self.local(v) for n, v in self.spec.get("environment", {}).items()}
        if name == "postgres":
            self._create_database()

    def local(self, text):
        """With this machine's addresses and paths."""
        ports = {
            f"{name}:{self.stack.services[name]['expose'][0]}": f"127.0.0.1:{port}"
            for name, port in self.stack.ports.items()
        }
        exposed = dict.fromkeys(self.spec.get("expose", ()), self.stack.ports.get(self.name))
        swaps = ports | exposed | self.paths | {"0.0.0.0": "127.0.0.1", "/tmp": self.folder}
        pattern = rf"(?<![\w.])({'|'.join(map(re.escape, swaps))})(?!\w)"
        return re.sub(pattern, lambda found: str(swaps[found[0]]), text)

    def run(self, *command, **options):
        """As `docker compose exec` would."""
        options |= {"capture_output": True, "text": True, "timeout": 240}
        return subprocess.run([*map(str, command)], **self._context(), **options)

    def start(self):
        log = os.open(self.folder / "log", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        os.fchmod(log, 0o666)  # nginx opens it again as /dev/stdout
        command = [self.local(part) for part in self.spec["command"]]
        self.process = subprocess.Popen(
            command, **self._context(), stdout=log, stderr=log, start_new_session=True
        )
        os.close(log)
        return self

    def is_healthy(self):
        if "healthcheck" not in self.spec:
            assert self.process.wait(120) == 0, self.log()
            return True
        assert self.process.poll() is None, self.log()
        kind, *command = map(self.local, self.spec["healthcheck"]["test"])
        return self.run(*["sh", "-c"] * (kind == "CMD-SHELL"), *command).returncode == 0

    def wait(self):
        eventually(self.is_healthy, seconds=180, pause=0.3)

    def family(self):
        if self.process is None or self.process.poll() is not None:
            return []
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]

    def signal_all(self, number):
        for process in (family := self.family()):
            with suppress(psutil.NoSuchProcess):
                process.send_signal(number)
        return family

    def kill(self):
        self.signal_all(signal.SIGSTOP)  # so that none forks in the meantime
        family = self.signal_all(signal.SIGKILL)
        self.process.wait()
        eventually(lambda: not still_running(family))

    def ask_to_stop(self):
        self.process.send_signal(signal.Signals[self.spec.get("stop_signal", "SIGTERM")])

    def stop(self):
        self.ask_to_stop()
        return self.process.wait(60)

    def log(self):
        return (self.folder / "log").read_text()

    def records(self):
        lines = self.log().split("\n")[:-1]
        if self.name == "nginx":  # whose errors have no JSON form
            lines = [line for line in lines if line.startswith("{")]
        return [json.loads(line) for line in lines]

    def _context(self):
        variables = environment() | {"PATH": PATH} | self.settings | self.stack.overrides
        return {"env": variables, "cwd": self.folder, **self.account}

    def _create_database(self):
        """What the image does at its first start."""
        user, name, secret = (self.settings[f"POSTGRES_{n}"] for n in ("USER", "DB", "PASSWORD"))
        [data] = self.paths.values()
        self.settings["PGDATA"] = str(data)
        (self.folder / "password").write_text(secret)
        options = "--pwfile=password", "--auth=scram-sha-256", "--encoding=UTF8", "--no-sync"
        places = "unix_socket_directories = ''\nlisten_addresses = '127.0.0.1'\n"
        assert (made := self.run("initdb", "-U", user, *options)).returncode == 0, made.stderr
        with (data / "postgresql.conf").open("a") as settings:
            settings.write(places)
        self.run("postgres", "--single", "postgres", input=f"CREATE DATABASE {name}", check=True)


class Stack(Site):
    def __init__(self, overrides=None, **variables):
        super().__init__()
        passwords = {f"{name}_PASSWORD": secrets.token_hex(16) for name in ("POSTGRES", "REDIS")}
        self.services, self.overrides = compose_services(passwords | variables), overrides or {}
        self.ports = {
            name: free_port() for name, service in self.services.items() if "expose" in service
        }
        self.url, self.containers = f"http://127.0.0.1:{self.ports['nginx']}", {}

    def __enter__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="flexclear-stack-"))
        self.folder.chmod(0o755)
        try:
            self._up()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.close_users()
        for container in reversed(self.all()):
            if container.family():
                if container.name == "postgres":  # which gives its shared memory back
                    container.stop()
                container.kill()
        shutil.rmtree(self.folder)

    def __getitem__(self, name):
        return self.containers[name][0]

    def all(self):
        return [container for replicas in self.containers.values() for container in replicas]

    def cli(self, *arguments):
        return self["migrate"].run("flexclear", *arguments)

    def database_url(self):
        settings = self["migrate"].settings
        return settings["FLEXCLEAR_DATABASE_URL"].replace("@", f":{settings['PGPASSWORD']}@")

    def _up(self):
        needs = {name: service.get("depends_on", {}) for name, service in self.services.items()}
        (order := TopologicalSorter(needs)).prepare()
        while names := order.get_ready():
            for name in names:
                replicas = range(self.services[name].get("deploy", {}).get("replicas", 1))
                self.containers[name] = [Container(self, name, n).start() for n in replicas]
            for container in (replica for name in names for replica in self.containers[name]):
                container.wait()
            order.done(*names)
        self.cli("participants", "create", "admin", "--role", "admin")
        self.admin_key = self.cli("keys", "create", "admin").stdout.strip()
