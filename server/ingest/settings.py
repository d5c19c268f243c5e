"""How servers share the reports, and how long reports are kept."""

from pydantic import Field

from fleet.settings import Section
from fleet.wire.topics import Id


class IngestSettings(Section):
    shared_group: Id | None = None  # Servers with the same name divide the messages between them.


class RetentionSettings(Section):
    full_days: int = Field(default=14, ge=1, le=3650)  # Time to look into an incident after a holiday.
    history_days: int = Field(default=365, ge=0, le=36_500)
    history_step_s: float = Field(default=10.0, ge=1, le=86_400)  # Still shows which aisle was driven.
