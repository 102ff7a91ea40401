//! The users, conversations and messages that the simulation's clients know of, and pick from for their commands.

use super::world::World;
use crate::{
    model::{Actor, ConversationId, ConversationKind, Message, NewConversation, UserId, Visibility},
    rules::{CreateConversation, Output},
    writer::Origin,
};
use parking_lot::Mutex;
use std::sync::Arc;

/// A large group has enough members that a deletion's recount is deferred.
pub const CROWD: usize = 24;

#[derive(Default)]
pub struct Scene {
    /// These are never deleted.
    pub lasting: Mutex<Vec<ConversationId>>,
    /// The conversations that the clients have made.
    pub passing: Mutex<Vec<ConversationId>>,
    pub messages: Mutex<Vec<Arc<Message>>>,
}

pub fn user(index: usize) -> UserId {
    format!("user-{index}").parse().unwrap()
}

pub fn group(members: usize) -> NewConversation {
    let member_ids = Some((0..members).map(user).collect());
    NewConversation { kind: Some(ConversationKind::Group), member_ids, ..NewConversation::default() }
}

impl Scene {
    pub async fn set(world: &World, clients: usize) -> Arc<Self> {
        let scene = Arc::new(Self::default());
        let pair = NewConversation { kind: Some(ConversationKind::Direct), ..group(2) };
        let public = NewConversation { visibility: Some(Visibility::Public), ..group(CROWD) };
        // Most clients are viewers here.
        let open = NewConversation { visibility: Some(Visibility::Open), ..group(1) };
        for (number, new) in [group(clients), group(CROWD), public, open, pair].into_iter().enumerate() {
            let client_id = Some(number.to_string().parse().unwrap());
            let json = serde_json::to_value(NewConversation { client_id, ..new }).unwrap();
            // The database may break here too, so the creation is repeated until it is confirmed.
            let id = loop {
                let command = CreateConversation(serde_json::from_value(json.clone()).unwrap());
                if let Ok(made) = world.writer(0).run(Origin::Upkeep, Actor::Backend, command).await {
                    break made.value;
                }
            };
            scene.lasting.lock().push(id);
        }
        scene
    }

    pub fn learn(&self, output: &Output) {
        match output {
            Output::Sent(sent) => self.messages.lock().push(sent.value.clone()),
            Output::Conversation(made) => self.passing.lock().push(made.value),
            _ => {}
        }
    }
}
