"""A webhook's secret, as Standard Webhooks writes it and as people type it."""

import base64
import hmac
from datetime import UTC, datetime

import pytest

from tieline.shared.operations.webhook import _signer

KEY = b"thirty-two bytes of a shared key"


@pytest.mark.parametrize("secret", [KEY, b"whsec_" + base64.b64encode(KEY)])
def test_both_spellings_of_a_key_sign_the_id_the_time_and_the_body(secret):
    expected = base64.b64encode(hmac.digest(KEY, b"e1.86400.{}", "sha256")).decode()

    assert _signer(secret).sign("e1", datetime(1970, 1, 2, tzinfo=UTC), b"{}") == f"v1,{expected}"
