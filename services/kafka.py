"""Carrying the outbox to Kafka: in order, and at least once."""

from collections.abc import Sequence
from typing import Any

from kafka import KafkaProducer
from kafka.errors import KafkaError

from quakesift.catalog.outbox import Deliveries, Publishable
from quakesift.config.live import KafkaTable

_BATCH = 500
_TIMEOUT_S = 10


class Courier:
    """Blocks. Messages count as delivered only once the brokers have acknowledged them."""

    def __init__(self, settings: KafkaTable, outbox: Deliveries, topic: str) -> None:
        self._settings, self._outbox, self._topic = settings, outbox, topic
        self._producer: Any = None
        settings.client_options()  # so that a missing secret shows at the start

    def connect(self) -> None:
        if self._producer is None:
            self._send([])

    def deliver(self) -> int:
        """Send the next batch, and return its size. After a ConnectionError the same is sent again."""
        batch = _one_per_key(self._outbox.after(self._outbox.delivered(self._topic), _BATCH))
        if batch:
            self._send(batch)
            self._outbox.mark_delivered(self._topic, batch[-1].position)
        return len(batch)

    def close(self) -> None:
        if self._producer is not None:
            producer, self._producer = self._producer, None
            producer.close(timeout=1)

    def _send(self, batch: Sequence[Publishable]) -> None:
        try:
            self._producer = self._producer or self._new_producer()
            receipts = [
                self._producer.send(self._topic, message.json().encode(), message.key.encode()) for message in batch
            ]
            for receipt in receipts:
                receipt.get(timeout=_TIMEOUT_S)
        except (KafkaError, OSError) as error:
            self.close()  # an idempotent producer never recovers from a broker that has lost data
            raise ConnectionError(f"Kafka at {self._settings.bootstrap_servers}: {error}") from error

    def _new_producer(self) -> Any:
        limit_ms = 1000 * _TIMEOUT_S
        return KafkaProducer(
            **self._settings.client_options(),  # read afresh, so that a changed password is taken up
            client_id="quakesift",
            acks="all",
            enable_idempotence=True,
            bootstrap_timeout_ms=limit_ms // 2,
            request_timeout_ms=limit_ms // 2,
            delivery_timeout_ms=limit_ms,
            max_block_ms=limit_ms,
            reconnect_backoff_max_ms=1000,
        )


def _one_per_key(messages: Sequence[Publishable]) -> Sequence[Publishable]:
    """Up to a key's second message, which must not overtake its first if that one fails."""
    seen = set()
    for index, message in enumerate(messages):
        if message.key in seen:
            return messages[:index]
        seen.add(message.key)
    return messages
