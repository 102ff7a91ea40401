//! Tests that watching presence costs the same in a large inbox, and that tenants do not wait for each other's.

use super::gate::{Gate, await_waiting};
use crate::data::{import, jsonl};
use crate::plans::index_entries_read;
use crate::rich::presence::watch;
use crate::support::*;
use crate::tenancy::Tenant;

run_on! {
    [sqlite, postgres]: exactly_those_who_share_a_conversation_are_seen;
    [postgres]:
        watching_does_not_walk_a_large_inbox,
        two_large_inboxes_meet_at_once_in_their_direct_conversation,
        a_tenant_does_not_wait_for_anothers_presence;
}

const CONVERSATIONS: usize = 2000;

/// Imports groups whose ids rise in the given order, above those that the hub makes later.
async fn import_groups(app: &TestApp, groups: impl IntoIterator<Item = Vec<String>>) {
    let records = groups.into_iter().enumerate().map(|(number, members)| {
        let id = format!("ffffffff-0000-7000-8000-{number:012x}");
        json!({"record": "conversation", "id": id, "type": "group", "memberIds": members})
    });
    import(app, jsonl(records)).await.unwrap();
}

async fn visible_among(socket: &mut Socket, users: &[String]) -> Value {
    let users: Vec<_> = users.iter().map(String::as_str).collect();
    socket.request(watch(&users)).await["result"]["userIds"].clone()
}

async fn exactly_those_who_share_a_conversation_are_seen(app: TestApp) {
    // Each group holds the users whose number divides its own, so that their inboxes interleave in many ways.
    let numbers = 2..=14;
    let name = |number: usize| format!("user-{number}");
    let members_of = |group: usize| numbers.clone().filter(|&number| group.is_multiple_of(number)).map(name).collect();
    let groups: Vec<Vec<_>> = (2..=60).map(members_of).filter(|members: &Vec<_>| !members.is_empty()).collect();
    import_groups(&app, groups.clone()).await;

    let everyone: Vec<_> = numbers.clone().map(name).chain(["no-one".into()]).collect();
    for watcher in &everyone {
        let is_known = |other: &&String| groups.iter().any(|group| group.contains(watcher) && group.contains(other));
        let known: Vec<_> = everyone.iter().filter(is_known).collect();
        let mut socket = app.user(watcher).connect().await;
        assert_eq!(visible_among(&mut socket, &everyone).await, json!(known), "{watcher}");
    }
}

async fn watching_does_not_walk_a_large_inbox(mut app: TestApp) {
    let partners: Vec<_> = (0..CONVERSATIONS).map(|number| format!("user-{number}")).collect();
    import_groups(&app, partners.iter().map(|partner| vec!["ana".into(), partner.clone()])).await;

    let mut socket = app.ana.connect().await;
    for watched in [&partners[..200], &partners[CONVERSATIONS - 200..]] {
        assert_eq!(visible_among(&mut socket, watched).await, json!(watched));
    }
    let strangers: Vec<_> = (0..200).map(|number| format!("stranger-{number}")).collect();
    assert_eq!(visible_among(&mut socket, &strangers).await, json!([]));

    // The other way round, the large inbox is that of the user who is watched or looked up.
    for partner in app.users(20) {
        assert_eq!(visible_among(&mut partner.connect().await, &["ana".into()]).await, json!(["ana"]));
    }
    for partner in &partners[CONVERSATIONS - 20..] {
        assert_eq!(app.user(partner).items("/v1/users?ids=ana").await.len(), 1);
    }

    let read = index_entries_read(&mut app).await;
    assert!((400..10 * CONVERSATIONS).contains(&read), "{read}");
}

async fn two_large_inboxes_meet_at_once_in_their_direct_conversation(mut app: TestApp) {
    import_groups(&app, (0..CONVERSATIONS).map(|number| vec![["ana", "ben"][number % 2].into()])).await;
    app.ana.direct(&app.ben).await;

    let mut socket = app.ana.connect().await;
    for _ in 0..20 {
        assert_eq!(visible_among(&mut socket, &["ben".into()]).await, json!(["ben"]));
    }

    let read = index_entries_read(&mut app).await;
    assert!((20..5 * CONVERSATIONS).contains(&read), "{read}");
}

async fn a_tenant_does_not_wait_for_anothers_presence(app: TestApp) {
    let acme = Tenant::create(&app, "acme", &[]).await;
    let watch_ben = async |ana: Client| {
        ana.direct(&app.ben).await;
        let mut socket = ana.via(0).connect().await;
        assert_eq!(visible_among(&mut socket, &["ben".into()]).await, json!(["ben"]));
        assert_like!(socket.next_of("presence").await, {"online": false});
        socket
    };
    let mut stopped = watch_ben(app.ana.clone()).await;
    let mut other = watch_ben(acme.user("ana")).await;

    // Whether Ana blocks Ben in the default tenant is now found out only behind the gate. She turns out not to.
    let gate = Gate::close(&app).await;
    let slow_blocks = "INSERT INTO blocks SELECT tenant, 'ana', 'ben' FROM tenants WHERE id = 'default';
        ALTER TABLE blocks RENAME TO stored_blocks;
        CREATE VIEW blocks AS SELECT * FROM stored_blocks WHERE NOT pass_gate()";
    app.database.execute(slow_blocks).await;
    let _ben = app.ben.via(0).connect().await;
    await_waiting(&app, 1).await;

    let _other_ben = acme.user("ben").via(0).connect().await;
    assert_like!(other.next_of("presence").await, {"userId": "ben", "online": true});
    assert!(!app.log().contains("cannot tell watchers"), "{}", app.log());

    drop(gate);
    assert_like!(stopped.next_of("presence").await, {"userId": "ben", "online": true});
}
