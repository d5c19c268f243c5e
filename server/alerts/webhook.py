"""Delivers the opening and closing of alerts to a webhook."""

import logging

import httpx
from sqlalchemy import Engine

from server.metrics import Metrics
from server.settings import ServerSettings
from server.store import notifications
from server.store.notifications import Notification

MAX_RETRY_S = 300.0  # This is the longest pause, and so the longest delay once the receiver is back.
# A claim lasts this many timeouts, since connecting, sending and reading may each take one.
LEASE_TIMEOUTS = 4

log = logging.getLogger(__name__)


class Notifier:
    """Delivers each notification at least once. The queue is in the database, so a restart loses none."""

    def __init__(self, engine: Engine, settings: ServerSettings, metrics: Metrics) -> None:
        self._engine = engine
        self._site = settings.site
        self._settings = settings.webhook
        self._results = metrics.webhook_deliveries

    def _drop_stale(self) -> None:
        """Drops the notifications that are too old, or all of them if no webhook is set."""
        wanted = self._settings.url is not None
        with self._engine.begin() as connection:
            dropped = notifications.drop_older(connection, self._settings.give_up_after_s if wanted else 0)
        if wanted and dropped:
            self._results.labels("dropped").inc(dropped)
            log.warning("gave up on %d notifications that the webhook never took", dropped)

    def deliver_next(self) -> float | None:
        """Tries the next notification that is due. After a success it returns 0, to be run again at once."""
        self._drop_stale()
        if self._settings.url is None:
            return None
        with self._engine.begin() as connection:
            notification = notifications.claim(connection, LEASE_TIMEOUTS * self._settings.timeout_s)
        if notification is None:
            return None
        failure = self._post(self._settings.url, notification)
        with self._engine.begin() as connection:
            if failure:
                delay_s = min(self._settings.retry_s * 2 ** min(notification.attempts - 1, 30), MAX_RETRY_S)
                notifications.postpone(connection, notification.id, delay_s)
            else:
                notifications.remove(connection, notification.id)
        self._results.labels("failed" if failure else "delivered").inc()
        if failure and notification.attempts == 1:
            log.warning("the webhook did not take alert %d (%s); trying again", notification.body.id, failure)
        return None if failure else 0.0

    def _post(self, url: str, notification: Notification) -> str | None:
        """Posts a notification, and returns what went wrong or None. The answer's body is never read.

        The text leaves out the URL, which often holds a secret.
        """
        alert = notification.body.model_dump()
        body = {
            "v": 1,
            "id": notification.id,
            "site": self._site,
            "event": notification.event,
            "alert": alert,
        }
        try:
            with httpx.stream("POST", url, json=body, timeout=self._settings.timeout_s) as answer:
                return None if answer.is_success else f"status {answer.status_code}"
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            return type(error).__name__
