"""The least OpenID Connect provider that Streamlit will log in with, on loopback."""

import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

from joserfc import jwt
from joserfc.jwk import RSAKey


@contextmanager
def identity_provider(claims):
    """Yields its address. Whoever comes is logged in with `claims` as they then stand."""
    key = RSAKey.generate_key(2048, {"kid": "1"})

    class Handler(BaseHTTPRequestHandler):
        def reply(self, content=None, status=200, **headers):
            self.send_response(status)
            for name, value in {"Content-Type": "application/json", **headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(json.dumps(content).encode())

        def do_GET(self):
            url = urlsplit(self.path)
            query = dict(parse_qsl(url.query))
            if url.path == "/authorization":
                back = urlencode({"code": query["nonce"], "state": query["state"]})
                self.reply(status=302, Location=f"{query['redirect_uri']}?{back}")
            elif url.path == "/keys":
                self.reply({"keys": [key.as_dict(private=False)]})
            else:
                ends = {f"{end}_endpoint": f"{address}/{end}" for end in ("authorization", "token")}
                self.reply({"issuer": address, "jwks_uri": f"{address}/keys"} | ends)

        def do_POST(self):
            form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
            now = int(time.time())
            about = {"iss": address, "sub": "1", "aud": "riskcore", "iat": now, "exp": now + 600}
            token = jwt.encode(
                {"alg": "RS256", "kid": "1"}, about | claims | {"nonce": form["code"]}, key
            )
            self.reply({"access_token": "a", "token_type": "Bearer", "id_token": token})

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        address = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield address
        server.shutdown()
