"""Certificates from files, and secrets from the environment."""

import os
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from fmu_observers.common.errors import InputError
from fmu_observers.common.text import read_bytes
from fmu_observers.study.context import StudyContext
from fmu_observers.study.file.live_schema import Credentials

MAX_BYTES = 2**20


class Keys(NamedTuple):
    """A certificate and its key as DER, and the application that the certificate names."""

    certificate: bytes
    private_key: bytes
    uri: str


def password_of(table: Credentials, variable: str) -> str:
    if table.user and not os.environ.get(variable):
        raise InputError(f"The user {table.user} has no password. Set {variable} to it.")
    return os.environ[variable] if table.user else ""


def keys_of(study: StudyContext, table: Credentials, variable: str) -> Keys | None:
    """The table's certificate and key; the environment's `variable` opens an encrypted key."""
    if table.certificate is None or table.private_key is None:
        return None
    certificate = read_certificate(study.resolve(table.certificate))
    path = study.resolve(table.private_key)
    data = read_bytes(path, MAX_BYTES)
    is_pem = b"-----BEGIN" in data
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    try:
        try:
            key = load(data, None)
        except TypeError:  # it is encrypted
            key = load(data, os.environ.get(variable, "").encode() or None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(
            f"{path} cannot be opened as a private key. Give a PEM or DER file, and set "
            f"{variable} to its passphrase if it has one."
        ) from None
    if key.public_key() != certificate.public_key():
        raise InputError(f"{path} is not the key of {table.certificate}. Give the matching one.")
    uris = [
        uri
        for extension in certificate.extensions
        if isinstance(extension.value, x509.SubjectAlternativeName)
        for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier)
    ]
    if not uris:
        raise InputError(
            f"{table.certificate} names no application. OPC UA needs a URI in its subjectAltName."
        )
    plain = key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())
    return Keys(certificate.public_bytes(Encoding.DER), plain, uris[0])


def read_certificate(path: Path) -> x509.Certificate:
    data = read_bytes(path, MAX_BYTES)
    is_pem = b"-----BEGIN" in data
    try:
        found = (x509.load_pem_x509_certificate if is_pem else x509.load_der_x509_certificate)(data)
    except ValueError:
        raise InputError(f"{path} is not a certificate. Give a PEM or DER file.") from None
    first, last = found.not_valid_before_utc, found.not_valid_after_utc
    if not first <= datetime.now(UTC) <= last:
        raise InputError(f"{path} is valid from {first:%Y-%m-%d} to {last:%Y-%m-%d}. Renew it.")
    return found
