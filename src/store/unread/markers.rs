//! Counting what is unread above a read marker.

use crate::{
    model::{
        Code, Counts, Result, TenantKey,
        state::{EarlierCount, Marker, Needs, Span, State},
    },
    store::{
        Db, Snapshot,
        columns::{list, list_holds},
        db::{Row, sql, values},
    },
};
use foldhash::HashMap;

impl Snapshot {
    /// However many messages that takes.
    pub async fn count_above(&mut self, tenant: TenantKey, marker: Marker) -> Result<EarlierCount> {
        let seats = [(marker.conversation, Some(marker.user.clone()))].into_iter().collect();
        let mut state = State::default();
        self.load(tenant, Needs { seats, ..Needs::default() }, &mut state).await?;
        let room = state.room(marker.conversation).ok_or_else(|| Code::NotFound.no_conversation())?;
        let span = Span::shortest(room, &marker);
        let last_seq = room.tally.last_seq;
        self.load_markers([(marker, span)].into_iter().collect(), &mut state).await?;
        let above = state.unread_above.into_values().next().unwrap_or_default();
        Ok(EarlierCount { above, last_seq, position: self.cursor.position })
    }
}

impl Db {
    pub(in crate::store) async fn load_markers(
        &mut self,
        markers: HashMap<Marker, Span>,
        state: &mut State,
    ) -> Result<()> {
        let markers = Vec::from_iter(markers);
        let select = format!(
            "SELECT v.number, count(*), count(*) FILTER (WHERE {}) FROM v CROSS JOIN messages msg
            WHERE msg.conversation_id = v.id AND msg.seq > v.low AND msg.seq <= v.high
            AND msg.counted AND msg.sender_id <> v.user_id
            GROUP BY v.number",
            list_holds("msg.mentions", "v.mention")
        );
        let spans = markers.iter().enumerate().map(|(number, (Marker { conversation, user, .. }, span))| {
            values![number, *conversation, user, list([user]), span.from.min(span.to), span.from.max(span.to)]
        });
        let query = sql(select, []).over("number, id, user_id, mention, low, high", spans);
        let between: HashMap<_, _> = self.all(query, read_span).await?.into_iter().collect();
        for (number, (marker, span)) in markers.into_iter().enumerate() {
            let between = between.get(&number).copied().unwrap_or_default();
            let mut above = if span.to < span.from { span.known + between } else { span.known - between };
            if let Some(position) = span.known_at {
                let entries = self.changes_since(marker.conversation, position).await?;
                let changes = entries.iter().filter_map(|entry| entry.event.message_change());
                let counted_then = changes.filter(|change| change.seq <= span.to);
                above = counted_then.fold(above, |above, change| above + change.effect_on(&marker.user, marker.seq));
            }
            state.messages_counted += span.messages();
            state.unread_above.insert(marker, above);
        }
        Ok(())
    }
}

fn read_span(row: &mut Row) -> Result<(usize, Counts)> {
    Ok((row.get::<i64>()? as usize, Counts { count: row.get()?, mentions: row.get()? }))
}
