"""nginx with the cluster's configuration, changed only in its addresses and its temporary folder."""

import contextlib
import grp
import os
import pwd
import re
import socket
import socketserver
import struct
import subprocess
import tempfile
import threading
from pathlib import Path

from tests.deploy.programs import ROOT, find_program, free_port, wait_until

FIRST_WITH_RESOLVE = (1, 27, 3)


def version():
    banner = subprocess.run([find_program("nginx"), "-v"], capture_output=True, text=True, check=True).stderr
    return tuple(map(int, re.search(r"(\d+)\.(\d+)\.(\d+)", banner).groups()))


class _LoopbackName(socketserver.BaseRequestHandler):
    """Answers any DNS query with one address record, for 127.0.0.1."""

    def handle(self):
        query, sender = self.request
        header = query[:2] + struct.pack("!5H", 0x8180, 1, 1, 0, 0)
        record = struct.pack("!3HIH", 0xC00C, 1, 1, 1, 4) + socket.inet_aton("127.0.0.1")
        sender.sendto(header + query[12:] + record, self.client_address)


@contextlib.contextmanager
def proxying_by_name(replica_port):
    """Run nginx with a stand-in for Docker's DNS, through which it must find the replica, and yield its URL."""
    with socketserver.UDPServer(("127.0.0.1", 0), _LoopbackName) as dns:
        threading.Thread(target=dns.serve_forever, args=(0.02,), daemon=True).start()
        changes = {
            r"resolver \S+": f"resolver 127.0.0.1:{dns.server_address[1]}",
            "replica:8000": f"replica:{replica_port}",
        }
        try:
            with _running(changes) as url:
                yield url
        finally:
            dns.shutdown()


def proxying(replica_ports, prefix=None):
    """Run nginx in front of these replicas, and yield its URL. With a prefix, they are served only under that path."""
    servers = "\n".join(rf"server 127.0.0.1:{port}\1" for port in replica_ports)
    moved = {r"location / \{(\s*proxy_pass \S+);": rf"location {prefix}/ {{\1/;"} if prefix else {}
    return _running({r"resolver .*;": "", r"server replica:8000 resolve(.*;)": servers} | moved)


def _directives():
    """Started as root, nginx hands its workers to nobody, whose group has another name on each system."""
    if os.geteuid() != 0:
        return "daemon off;"
    return f"daemon off; user nobody {grp.getgrgid(pwd.getpwnam('nobody').pw_gid).gr_name};"


@contextlib.contextmanager
def _running(changes):
    with tempfile.TemporaryDirectory(prefix="tilecast-nginx-") as folder:
        Path(folder).chmod(0o755)
        port, path, errors = free_port(), Path(folder, "nginx.conf"), Path(folder, "errors")
        local = {"/tmp/": f"{folder}/", "/dev/stdout": f"{folder}/log", "listen 8080": f"listen 127.0.0.1:{port}"}
        text = (ROOT / "docker" / "nginx.conf").read_text()
        for pattern, replacement in (local | changes).items():
            text, found = re.subn(pattern, replacement, text)
            assert found, f"nginx.conf no longer has {pattern}"
        path.write_text(text)

        def listening():
            assert process.poll() is None, errors.read_text()
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        command = [find_program("nginx"), "-e", "stderr", "-c", path, "-g", _directives()]
        with errors.open("w") as log, subprocess.Popen(command, stderr=log) as process:
            try:
                wait_until(listening, "nginx listens")
                yield f"http://127.0.0.1:{port}"
            finally:
                process.terminate()
