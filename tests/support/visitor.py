"""A client of the console that runs no script, and can send what a browser would not."""

import html
import http.client
import re
from dataclasses import dataclass
from urllib.parse import urlencode, urlsplit


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: str

    @property
    def text(self):
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", self.body)).split())

    def request_id(self, form):
        return re.search(rf'name="form" value="{form}">[^>]* value="(.*?)"', self.body)[1]


class Visitor:
    """It keeps the console's cookie, and follows redirects."""

    def __init__(self, url):
        parts = urlsplit(url)
        self.host = parts.netloc
        self.entrance = f"/?{parts.query}"
        self.cookie = ""

    def enter(self):
        self.get(self.entrance)
        return self

    def get(self, path, **headers):
        return self.send("GET", path, None, headers)

    def post(self, path, fields, **headers):
        headers = {"Content-Type": "application/x-www-form-urlencoded"} | headers
        return self.send(
            "POST", path, urlencode(fields), {"Origin": f"http://{self.host}"} | headers
        )

    def drop(self, path, filename, content):
        """Returns the path of the file's page."""
        body = (
            '--x\r\nContent-Disposition: form-data; name="form"\r\n\r\ndrop\r\n'
            f'--x\r\nContent-Disposition: form-data; name="file"; filename="{filename}"\r\n\r\n'
            f"{content}\r\n--x--\r\n"
        )
        headers = {
            "Origin": f"http://{self.host}",
            "Content-Type": "multipart/form-data; boundary=x",
        }
        return self.send("POST", path, body.encode(), headers, follow=False).headers["Location"]

    def send(self, method, path, body, headers, follow=True):
        """A header of `None` is left out."""
        given = {"Cookie": self.cookie} | headers
        connection = http.client.HTTPConnection(self.host, timeout=120)
        try:
            connection.request(method, path, body, {k: v for k, v in given.items() if v})
            response = connection.getresponse()
            reply = Reply(response.status, response.headers, response.read().decode())
        finally:
            connection.close()
        self.cookie = reply.headers.get("Set-Cookie", self.cookie).partition(";")[0]
        return self.get(reply.headers["Location"]) if follow and reply.status == 303 else reply
