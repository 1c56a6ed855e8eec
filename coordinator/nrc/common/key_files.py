"""Key files, which only their owner can read."""

import json
import os
import struct
from pathlib import Path

import zmq
from zmq.utils import z85

from nrc.common.keypairs import KeyPair, key_pair
from nrc.common.text import shell_word
from nrc_agent.common.errors import InputError

KEY_FORMAT = 1
KEY_FILE = "secret.key"


def is_key(text: object) -> bool:
    if not (isinstance(text, str) and len(text) == 40 and set(text.encode()) <= set(z85.Z85CHARS)):
        return False
    try:
        z85.decode(text.encode())
    except struct.error:  # five characters can stand for more than four bytes hold
        return False
    return True


def make_key(path: Path) -> str:
    """Write a new key pair, and return its public half."""
    public, secret = key_pair()
    try:
        with open(path, "x", encoding="ascii", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            json.dump({"format": KEY_FORMAT, "public": public, "secret": secret}, file)
    except FileExistsError:
        raise InputError(f"{path} exists, and a key is never overwritten. Choose another name.") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from None
    return public


def read_key_pair(path: Path, owner: str) -> KeyPair:
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        shared = os.name == "posix" and path.stat().st_mode & 0o077
        secret: str = content["secret"]
        if content["format"] > KEY_FORMAT or not is_key(secret):
            raise ValueError
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Put the secret key of {owner} there, or name it with --key."
        ) from None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is not a key file of this release. Use one from `nrc deploy` or `nrc keygen`."
        ) from None
    if shared:
        raise InputError(f"{path} can be read by other users. Mend that with: chmod 600 {shell_word(path)}")
    return KeyPair(zmq.curve_public(secret.encode()).decode(), secret)


def read_secret(path: Path, public: str, owner: str) -> str:
    """The secret half of the key that the other sites know as `public`."""
    pair = read_key_pair(path, owner)
    if pair.public != public:
        raise InputError(
            f"{path} is the wrong key: the other sites expect another from {owner}. Use its own key, or deploy again."
        )
    return pair.secret
