import base64
import hmac
import json
import os
import time


def encode(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def chat_token(user_id: str, name: str) -> str:
    header = {"alg": "HS256", "typ": "JWT"}
    claims = {"sub": user_id, "name": name, "exp": int(time.time()) + 15 * 60}
    signed = ".".join(encode(json.dumps(part).encode()) for part in (header, claims))
    signature = hmac.digest(os.environ["TIDINGS_JWT_SECRET"].encode(), signed.encode(), "sha256")
    return f"{signed}.{encode(signature)}"
