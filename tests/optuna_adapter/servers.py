"""Throwaway PostgreSQL and MariaDB servers on 127.0.0.1, for `make test-databases`."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy

# Neither server runs as root.
AS_USER = {"user": "nobody"} if hasattr(os, "geteuid") and os.geteuid() == 0 else {}


def program(name, package):
    folders = [os.environ["PATH"], "/usr/sbin", *map(str, Path("/usr/lib/postgresql").glob("*/bin"))]
    found = shutil.which(name, path=os.pathsep.join(folders))
    assert found, f"{name} was not found; on Debian, install the package {package}"
    return found


def postgresql(folder, port, password):
    """The command that prepares the data, the one that serves it, and the address."""
    (folder / "password").write_text(password)
    data = f"-D{folder}/data"
    return (
        [program("initdb", "postgresql"), data, "-Ulel", "-Ascram-sha-256", f"--pwfile={folder}/password", "--no-sync"],
        [program("postgres", "postgresql"), data, "-h127.0.0.1", f"-p{port}", f"-k{folder}", "-F"],
        f"postgresql+psycopg2://lel:{password}@127.0.0.1:{port}/postgres",
    )


def mariadb(folder, port, password):
    (folder / "init.sql").write_text(f"GRANT ALL ON *.* TO lel@'127.0.0.1' IDENTIFIED BY '{password}';\n")
    data = ["--no-defaults", f"--datadir={folder}/data", "--skip-name-resolve"]
    listen = ["--bind-address=127.0.0.1", f"--port={port}", f"--socket={folder}/socket"]
    return (
        [program("mariadb-install-db", "mariadb-server"), *data, "--skip-test-db"],
        [program("mariadbd", "mariadb-server"), *data, *listen, f"--init-file={folder}/init.sql"],
        f"mysql+pymysql://lel:{password}@127.0.0.1:{port}/mysql",
    )


SERVERS = {"postgresql": postgresql, "mariadb": mariadb}


@contextmanager
def serving(kind):
    """Yields a function that creates an empty database and returns its address."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        prepare, serve, address = SERVERS[kind](folder, port, secrets.token_hex())
        for path in (folder, *folder.iterdir()) if AS_USER else ():
            shutil.chown(path, **AS_USER)
        subprocess.run(prepare, cwd=folder, check=True, **AS_USER)
        engine = sqlalchemy.create_engine(address, isolation_level="AUTOCOMMIT", poolclass=sqlalchemy.NullPool)

        def new_database():
            database = f"test_{secrets.token_hex(4)}"
            with engine.connect() as connection:
                connection.exec_driver_sql(f"CREATE DATABASE {database}")
            return engine.url.set(database=database).render_as_string(hide_password=False)

        with subprocess.Popen(serve, cwd=folder, **AS_USER) as server:
            try:
                wait_until_ready(engine, server)
                yield new_database
            finally:
                server.send_signal(signal.SIGQUIT)  # on SIGTERM, PostgreSQL would wait for its clients


def wait_until_ready(engine, server):
    for _ in range(600):
        assert server.poll() is None, "the server has stopped"
        try:
            return engine.connect().close()
        except sqlalchemy.exc.OperationalError:
            time.sleep(0.2)
    raise TimeoutError("the server did not start")
