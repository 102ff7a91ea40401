//! Picks the next command of a simulated client. Every kind of command occurs, and the common ones most often.

use super::{
    client::Client,
    scene::{CROWD, group, user},
};
use crate::{
    model::{
        Actor, AttachmentId, ConversationId, Message, NewBan, NewConversation, NewMessage, Piece, Profile, Timestamp,
        Upload, UserId, Word, state::ReactionKey,
    },
    rules::*,
};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use std::{sync::Arc, time::Duration};

fn parse<T: DeserializeOwned>(json: Value) -> T {
    serde_json::from_value(json).unwrap()
}

pub fn act(client: &mut Client) {
    match client.world.chance.pick(0..20) {
        0..7 => send(client),
        7..11 => change_own_view(client),
        11..16 => change_a_message(client),
        16..19 => change_a_conversation(client),
        _ => change_a_user(client),
    }
}

fn me(client: &Client) -> Actor {
    Actor::User(user(client.index))
}

/// Picks a message, which is mostly one of the last few.
fn pick<T: Clone>(client: &Client, list: &[T]) -> Option<T> {
    let reach = if client.world.chance.one_in(5) { list.len().max(1) } else { 5 };
    list.iter().nth_back(client.world.chance.pick(0..reach)).cloned()
}

fn any_conversation(client: &Client) -> ConversationId {
    let passing = pick(client, &client.scene.passing.lock()).filter(|_| client.world.chance.one_in(2));
    passing.or_else(|| pick(client, &client.scene.lasting.lock())).unwrap()
}

fn any_message(client: &Client) -> Option<Arc<Message>> {
    pick(client, &client.scene.messages.lock())
}

fn any_user(client: &Client) -> UserId {
    user(client.world.chance.pick(0..CROWD))
}

fn send(client: &mut Client) {
    let world = client.world.clone();
    let parent = any_message(client).filter(|_| world.chance.one_in(6));
    let conversation = parent.as_ref().map_or_else(|| any_conversation(client), |parent| parent.conversation_id);
    let mut message: NewMessage = parse(json!({
        "type": client.label(),
        "body": "hello",
        "replyTo": parent.map(|parent| parent.id),
        "mentions": world.chance.one_in(3).then(|| [any_user(client)]),
        "clientId": world.chance.one_in(8).then(|| world.chance.pick(0..3)),
        "streaming": world.chance.one_in(5),
    }));
    if world.chance.one_in(10) {
        let id = AttachmentId::generate();
        let attachment = parse(json!({"id": id, "name": "a.txt", "size": 1, "contentType": "text/plain"}));
        let upload =
            Upload { attachment, conversation, uploader: Some(user(client.index)), expires_at: Timestamp::MAX };
        world.database.lock().tables.rows.uploads.insert(id, Some(upload));
        message.attachment_ids = Some(vec![id]);
    }
    client.submit(me(client), SendMessage::new(conversation, message));
}

fn change_own_view(client: &mut Client) {
    let Some(message) = any_message(client) else { return };
    let conversation = message.conversation_id;
    match client.world.chance.pick(0..5) {
        0 => client.submit(me(client), MarkRead { conversation, seq: None, earlier: None }),
        1 => client.submit(me(client), MarkRead { conversation, seq: Some(message.seq), earlier: None }),
        2 => client.submit(me(client), MarkUnread { conversation, seq: message.seq, earlier: None }),
        _ => client.submit(me(client), UpdateMe { conversation, patch: parse(json!({"tags": [client.label()]})) }),
    }
}

fn change_a_message(client: &mut Client) {
    let Some(message) = any_message(client) else { return };
    let id = message.id;
    let is_on = !client.world.chance.one_in(3);
    let emoji: Word = "👍".parse().unwrap();
    let backend = Actor::Backend;
    match client.world.chance.pick(0..14) {
        0..4 => client.submit(me(client), SetReaction { message: id, emoji, is_on }),
        4 => client.submit(backend, EraseReaction(ReactionKey { message: id, user: user(client.index), emoji })),
        5 => client.submit(backend, EditMessage { id, patch: parse(json!({"mentions": [any_user(client)]})) }),
        6 => client.submit(backend, EditMessage { id, patch: parse(json!({"status": "REFUNDED"})) }),
        7 | 8 => client.submit(backend, DeleteMessage(id)),
        9 => client.submit(backend, SetPin { message: id, is_pinned: is_on }),
        10 => {
            for offset in 5..8 {
                let piece = Piece { offset, text: Some("!".into()), done: None };
                client.submit(Actor::Backend, AppendText { id, piece });
            }
        }
        11 => client.submit(backend, StopStream(id)),
        12 => client.submit(backend, FinishStream { id, timeout: Duration::from_millis(100) }),
        _ => client.submit(me(client), FileReport { subject: Reported::Message(id), reason: "spam".parse().unwrap() }),
    }
}

fn change_a_conversation(client: &mut Client) {
    let conversation = any_conversation(client);
    let user = any_user(client);
    let backend = Actor::Backend;
    match client.world.chance.pick(0..17) {
        0..3 => {
            let context = Some(parse(json!({"type": "call", "id": client.label()})));
            let members = if client.world.chance.one_in(2) { 6 } else { CROWD };
            client.submit(me(client), CreateConversation(NewConversation { context, ..group(members) }));
        }
        3..6 => {
            let Some(conversation) = pick(client, &client.scene.passing.lock()) else { return };
            let members = (0..CROWD).skip(client.world.chance.pick(0..2)).map(super::scene::user).collect();
            client.submit(backend, DeleteConversation { conversation, members });
        }
        6 => client.submit(backend, AddMembers { conversation, users: vec![user] }),
        7 => client.submit(backend, RemoveMember { conversation, user }),
        8 => client.submit(me(client), Join(conversation)),
        9 => client.submit(backend, UpdateMember { conversation, user, patch: parse(json!({"role": "admin"})) }),
        10 => {
            let patch = parse(json!({"title": client.label()}));
            client.submit(backend, UpdateConversation { id: conversation, patch });
        }
        11 => client.submit(backend, AnnounceProfile { conversation, user, is_first: false }),
        12 => client.submit(backend, EraseMembership { conversation, user }),
        13 => client.submit(backend, RemoveFromProject(conversation)),
        _ => moderate_viewers(client, conversation),
    }
}

/// Opens or shuts a group, or silences or removes one of the first users, who are the clients.
fn moderate_viewers(client: &mut Client, conversation: ConversationId) {
    let user = user(client.world.chance.pick(0..6));
    let is_on = !client.world.chance.one_in(3);
    match client.world.chance.pick(0..4) {
        0 => {
            let patch = parse(json!({"silencedUntil": is_on.then_some("2999-01-01T00:00:00Z")}));
            client.submit(Actor::Backend, UpdateMember { conversation, user, patch });
        }
        1 => client.submit(Actor::Backend, RemoveMember { conversation, user }),
        _ => {
            let patch = parse(json!({"visibility": if is_on { "open" } else { "private" }}));
            client.submit(Actor::Backend, UpdateConversation { id: conversation, patch });
        }
    }
}

fn change_a_user(client: &mut Client) {
    let user = user(client.world.chance.pick(0..3));
    let is_on = client.world.chance.one_in(3);
    let profile: Profile = parse(json!({"displayName": client.label()}));
    match client.world.chance.pick(0..7) {
        0..3 => {
            client.submit(Actor::Backend, SetBan { user, ban: is_on.then_some(NewBan { until: None, reason: None }) })
        }
        3 => client.submit(me(client), SetBlock { other: user, is_blocked: is_on }),
        4 => client.submit(Actor::Backend, PutProfile { user, profile }),
        5 => client.submit(me(client), ApplyClaims { claims: profile, hash: 1, issued_at: None }),
        _ => client.submit(Actor::Backend, EraseProfile(user)),
    }
}
