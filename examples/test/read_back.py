"""Reads what a user has through the generated client, and prints it as JSON."""

import json
import sys
from urllib.parse import parse_qs, urlsplit

from tidings_api import AuthenticatedClient
from tidings_api.api.attachments import download_attachment
from tidings_api.api.conversations import list_conversations
from tidings_api.api.events import poll_events
from tidings_api.api.messages import get_message
from tidings_api.api.unread import mark_read
from tidings_api.models import PollEventsLargeGroups

url, token, cursor, message_id = sys.argv[1:]
client = AuthenticatedClient(url, token=token)

events = poll_events.sync(client=client, cursor=cursor, wait=0, large_groups=PollEventsLargeGroups.SUMMARY).events
message = get_message.sync(message_id, client=client)
[attachment] = message.attachments
link = {name: value for name, [value] in parse_qs(urlsplit(attachment.url).query).items()}
print(json.dumps({
    "events": [event.to_dict() for event in events],
    "metadata": message.metadata.to_dict(),
    "file": download_attachment.sync(attachment.id, client=client, **link).payload.read().decode(),
    "conversations": len(list_conversations.sync(client=client).items),
    "readSeq": mark_read.sync(message.conversation_id, client=client).read_seq,
    "refusal": get_message.sync(attachment.id, client=client).code,
}))
