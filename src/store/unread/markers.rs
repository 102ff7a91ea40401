//! Counts what would be unread above a [`Marker`], the place that a member is about to move their read marker to. The
//! count starts from a place where it is known, and only the [`MarkerSpan`] of messages from there to the marker is read.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`.

use crate::{
    model::{
        Code, Counts, Result, TenantKey,
        state::{EarlierCount, Marker, MarkerSpan, Needs, State},
    },
    store::{
        Db, Snapshot,
        columns::{list, list_holds},
        db::{Row, sql, values},
    },
};
use foldhash::HashMap;

impl Snapshot {
    /// Counts what is unread above `marker`, however many messages that takes. It serves moves that are too long to be
    /// counted in a writer's batch.
    pub async fn count_above(&mut self, tenant: TenantKey, marker: Marker) -> Result<EarlierCount> {
        let memberships = [(marker.conversation, Some(marker.user.clone()))].into_iter().collect();
        let mut state = State::default();
        self.load(tenant, Needs { memberships, ..Needs::default() }, &mut state).await?;
        let conversation = state.conversation(marker.conversation).ok_or_else(|| Code::NotFound.no_conversation())?;

        let span = MarkerSpan::shortest(conversation, &marker);
        let last_seq = conversation.tally.last_seq;
        self.load_markers([(marker, span)].into_iter().collect(), &mut state).await?;
        let above = state.unread_above.into_values().next().unwrap_or_default();
        Ok(EarlierCount { above, last_seq, position: self.cursor.position })
    }
}

impl Db {
    /// Works out what is unread above each marker, and adds that to `state.unread_above`.
    pub(in crate::store) async fn load_markers(
        &mut self,
        markers: HashMap<Marker, MarkerSpan>,
        state: &mut State,
    ) -> Result<()> {
        let markers = Vec::from_iter(markers);
        let unread_in_spans = self.count_in_spans(&markers).await?;

        for (number, (marker, span)) in markers.into_iter().enumerate() {
            let in_span = unread_in_spans.get(&number).copied().unwrap_or_default();
            let mut above = if span.to < span.from { span.known + in_span } else { span.known - in_span };

            // If the known count is older than this batch, the messages that it covered may have changed since.
            if let Some(position) = span.known_at {
                let entries = self.changes_since(marker.conversation, position).await?;
                let changes = entries.iter().filter_map(|entry| entry.event.message_change());
                for change in changes.filter(|change| change.seq <= span.to) {
                    above = above + change.effect_on(&marker.user, marker.seq);
                }
            }
            state.messages_counted += span.messages();
            state.unread_above.insert(marker, above);
        }
        Ok(())
    }

    /// Counts the messages in each span that would be unread for the marker's user, and those among them that mention
    /// the user. The result is keyed by the index in `markers`, and lacks the spans that have no such message.
    async fn count_in_spans(&mut self, markers: &[(Marker, MarkerSpan)]) -> Result<HashMap<usize, Counts>> {
        let mentions_user = list_holds("msg.mentions", "v.mention");
        let select = format!(
            "SELECT v.number, count(*), count(*) FILTER (WHERE {mentions_user})
             FROM v CROSS JOIN messages msg
             WHERE msg.conversation_id = v.id AND msg.seq > v.low AND msg.seq <= v.high
                 AND msg.counted AND msg.sender_id <> v.user_id
             GROUP BY v.number"
        );
        let rows = markers.iter().enumerate().map(|(number, (Marker { conversation, user, .. }, span))| {
            values![number, *conversation, user, list([user]), span.from.min(span.to), span.from.max(span.to)]
        });
        let query = sql(select, []).over("number, id, user_id, mention, low, high", rows);
        Ok(self.all(query, read_span).await?.into_iter().collect())
    }
}

fn read_span(row: &mut Row) -> Result<(usize, Counts)> {
    Ok((row.get::<i64>()? as usize, Counts { count: row.get()?, mentions: row.get()? }))
}
