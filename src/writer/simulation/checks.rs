//! Checks at the end of a simulated run that every answer agrees with the log: no command is lost, repeated or reordered.

use super::{
    chance::Faults,
    client::{Call, label},
    database::Database,
    tables::Tables,
    world::World,
};
use crate::{
    model::{Code, Event, MessageChange, Position, ViewingEnd},
    rules::Output,
};
use foldhash::{HashMap, HashSet};

type Check = Result<(), String>;

macro_rules! require {
    ($condition:expr, $($cause:tt)*) => {
        if !$condition {
            return Err(format!($($cause)*));
        }
    };
}

pub fn check_all(world: &World, calls: &[Call], faults: Faults) -> Check {
    let database = world.database.lock();
    require!(database.violations.is_empty(), "{}", database.violations[0]);
    check_answers(calls, faults)?;
    check_effects(&database, calls)?;
    check_outputs(&database.tables, calls)?;
    check_bans(&database)?;
    check_viewers(&database)?;
    check_counts(&database.tables)
}

fn check_answers(calls: &[Call], faults: Faults) -> Check {
    for call in calls {
        require!(call.took.as_secs() < 15, "{} was answered only because its writer hung", call.kind);
        let Err(error) = &call.result else { continue };
        let is_excused = error.code == Code::Unavailable && faults.of_nodes;
        require!(error.code.name_and_status().1 < 500 || is_excused, "{} failed: {error}", call.kind);
    }
    Ok(())
}

/// Finds where in the log each labelled command has taken effect.
fn find_effects(database: &Database) -> HashMap<String, Vec<Position>> {
    let mut effects = HashMap::<_, Vec<_>>::default();
    let mut tags = HashMap::default();
    for entry in &database.log {
        let label = match &entry.event {
            Event::MessageNew(change) => {
                database.tables.rows.message(change.message).map(|message| message.kind.to_string())
            }
            Event::MeUpdated { conversation, user, me } => {
                let is_new = tags.insert((conversation, user), &me.tags) != Some(&me.tags);
                me.tags.first().filter(|_| is_new).map(|tag| tag.to_string())
            }
            _ => None,
        };
        if let Some(label) = label {
            effects.entry(label).or_default().push(entry.cursor.position);
        }
    }
    for (label, position) in &database.tables.creations {
        effects.entry(label.clone()).or_default().push(*position);
    }
    effects
}

fn check_effects(database: &Database, calls: &[Call]) -> Check {
    let effects = find_effects(database);
    let mut latest = HashMap::default();
    for call in calls.iter().filter(|call| ["SendMessage", "UpdateMe", "CreateConversation"].contains(&call.kind)) {
        let label = label(call.client, call.number);
        let positions = effects.get(&label).map_or(&[][..], Vec::as_slice);
        require!(positions.len() <= 1, "{} {label} was applied twice", call.kind);
        match &call.result {
            Err(error) if error.code == Code::Unavailable => {}
            Err(_) => require!(positions.is_empty(), "{} {label} was refused, and applied", call.kind),
            Ok(Output::Sent(sent)) if !sent.is_new => require!(positions.is_empty(), "a repeat was applied: {label}"),
            Ok(_) => {
                require!(positions.len() == 1, "{} {label} was acknowledged, and lost", call.kind);
                let earlier = latest.insert((call.client, call.socket), positions[0]);
                require!(earlier < Some(positions[0]), "{} {label} was reordered", call.kind);
            }
        }
    }
    Ok(())
}

fn check_outputs(tables: &Tables, calls: &[Call]) -> Check {
    for output in calls.iter().filter_map(|call| call.result.as_ref().ok()) {
        let (id, version) = match (output, output.message()) {
            (Output::Stream(stream), _) => (stream.id, stream.version),
            (_, Some(message)) => (message.id, message.version),
            _ => continue,
        };
        let stored = tables.rows.message(id).filter(|stored| stored.version >= version);
        require!(stored.is_some(), "version {version} of a message was acknowledged, and lost");
        let is_alike = output.message().zip(stored).is_none_or(|(told, stored)| told.seq == stored.seq);
        require!(is_alike, "a message was acknowledged with another seq than it has");
    }
    Ok(())
}

fn check_bans(database: &Database) -> Check {
    let mut banned = HashSet::default();
    for entry in &database.log {
        match &entry.event {
            Event::BanUpdated { user, is_banned: true, .. } => _ = banned.insert(user),
            Event::BanUpdated { user, .. } => _ = banned.remove(user),
            Event::MessageNew(change) => {
                require!(change.sender.as_ref().is_none_or(|sender| !banned.contains(sender)), "a banned user sent");
            }
            _ => {}
        }
    }
    Ok(())
}

/// Checks that a removed viewer sends nothing, and that erasure and export could find each sender's messages.
fn check_viewers(database: &Database) -> Check {
    let rows = &database.tables.rows;
    let mut removed = HashSet::default();
    for entry in &database.log {
        match &entry.event {
            Event::ViewingEnded { conversation, reason: ViewingEnd::Removed, user: Some(user) } => {
                removed.insert((*conversation, user));
            }
            Event::ConversationAdded { conversation, users, .. } => {
                removed.retain(|(id, user)| id != conversation || !users.contains(user));
            }
            Event::MessageNew(MessageChange { conversation, sender: Some(sender), .. }) => {
                require!(!removed.contains(&(*conversation, sender)), "a removed viewer sent");
                let is_recorded =
                    rows.member(*conversation, sender).is_some() || rows.former_member(*conversation, sender).is_some();
                // A deletion ends memberships without a record. Here, only a deletion locks a conversation.
                let is_deleted = rows.conversation(*conversation).is_none_or(|room| room.controls.locked);
                require!(is_recorded || is_deleted, "a sender has no row in their conversation");
            }
            _ => {}
        }
    }
    Ok(())
}

fn check_counts(tables: &Tables) -> Check {
    for (&id, room) in &tables.rows.conversations {
        let Some(room) = room else { continue };
        let live = || tables.messages_of(id).filter(|message| message.deleted_at.is_none());
        require!(room.tally.message_count == live().count() as i64, "a count of messages is wrong");
        require!(room.tally.shown_seq == tables.shown(id, 0), "a conversation shows the wrong last message");
        require!(room.has_all_members(), "a count of members is wrong");
        for (user, member) in room.loaded_members() {
            let counts = member.standing(&room.tally).counts;
            let recount = tables.unread(id, user, member.read_seq);
            require!(counts == recount, "{user} has {counts:?} unread, and a recount gives {recount:?}");
        }
        for message in live() {
            let replies = live().filter(|reply| reply.reply_to == Some(message.id)).count();
            require!(message.reply_count == replies as i64, "a count of replies is wrong");
            let made = tables.rows.reactions.iter().filter(|(key, at)| key.message == message.id && at.is_some());
            let counted: i64 = message.reactions.iter().map(|reaction| reaction.count).sum();
            require!(counted == made.count() as i64, "a count of reactions is wrong");
        }
    }
    Ok(())
}
