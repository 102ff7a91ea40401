use super::{
    Db,
    db::{Value, sql, values},
};
use crate::model::{state::ReactionKey, *};

pub(super) const REACTION_KEY: &str = "message_id, user_id, emoji";

pub(super) fn reaction_values(key: &ReactionKey) -> [Value; 3] {
    values![key.message, &key.user, &key.emoji]
}

/// A reaction's place in a message's list.
pub type ReactionPlace = (Micros, UserId, Word);

impl Db {
    /// The oldest first.
    pub async fn reaction_page(
        &mut self,
        message: MessageId,
        emoji: Option<&Word>,
        after: Option<&ReactionPlace>,
        limit: usize,
    ) -> Result<Vec<Reaction>> {
        let mut query =
            sql("SELECT emoji, user_id, created_at FROM reactions WHERE message_id = $1", values![message, limit]);
        query.and("emoji =", emoji);
        if let Some((at, user, emoji)) = after {
            let place = [query.argument(Timestamp::from(*at)), query.argument(user), query.argument(emoji)].join(", ");
            query.push(format!("AND (created_at, user_id, emoji) > ({place})"));
        }
        query.push("ORDER BY created_at, user_id, emoji LIMIT $2");
        self.all(query, |row| Ok(Reaction { emoji: row.get()?, user_id: row.get()?, created_at: row.get()? })).await
    }

    /// Sets `my_reactions`, with one query at most.
    pub async fn fill_my_reactions(&mut self, user: Option<&UserId>, mut messages: Vec<&mut Message>) -> Result<()> {
        let select =
            "SELECT r.message_id, r.emoji FROM v CROSS JOIN reactions r WHERE r.message_id = v.id AND r.user_id = $1";
        let reacted_to = messages.iter().filter(|message| user.is_some() && !message.reactions.is_empty());
        let query =
            sql(select, values![user]).over("id", reacted_to.map(|message| values![message.id]).collect::<Vec<_>>());
        let mine: foldhash::HashSet<(MessageId, Word)> =
            self.all(query, |row| Ok((row.get()?, row.get()?))).await?.into_iter().collect();
        for message in &mut messages {
            let emoji = message.reactions.iter().map(|reaction| reaction.emoji.clone());
            message.my_reactions = Some(emoji.filter(|emoji| mine.contains(&(message.id, emoji.clone()))).collect());
        }
        Ok(())
    }
}
