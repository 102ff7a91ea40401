//! Tests that users register their devices side by side, and that the limits hold all the same.

use super::gate::{Gate, await_waiting, count_waiting};
use crate::support::*;

run_on! {
    [sqlite, postgres]: registrations_on_all_nodes_keep_the_limits;
    [postgres]: a_first_registration_waits_for_no_other_user, the_cursors_stay_for_a_registration_under_way;
}

/// Registers a phone. Its provider is not set, so nothing is sent.
async fn register(user: &Client, token: &str) -> Value {
    user.put("/v1/devices", json!({"provider": "fcm", "token": token})).await.ok()
}

/// Makes the registrations of all but Ana, Ben and Cyd wait, just before they commit.
async fn stop_registrations(app: &TestApp) -> Gate {
    let gate = Gate::close(app).await;
    let trigger = "CREATE FUNCTION stop() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN PERFORM pass_gate(); RETURN NULL; END';
        CREATE TRIGGER stop AFTER INSERT ON devices FOR EACH ROW WHEN (NEW.user_id LIKE 'user-%')
            EXECUTE FUNCTION stop()";
    app.database.execute(trigger).await;
    gate
}

async fn registrations_on_all_nodes_keep_the_limits(app: TestApp) {
    let head = app.database.number("SELECT position FROM heads").await;
    let users = app.users(12);
    let of_one_user = (0..60).map(async |number| register(&app.ana.via(number), &format!("ana-{number}")).await);
    let of_one_token = users.iter().map(|user| register(user, "contested"));
    tokio::join!(join_all(of_one_user), join_all(of_one_token));

    assert_eq!(app.database.count("devices WHERE user_id = 'ana'").await, 25);
    assert_eq!(app.database.count("devices WHERE user_id <> 'ana'").await, 1);
    assert_eq!(app.database.count(&format!("push_cursors WHERE alerts_position = {head}")).await, 1);
}

async fn a_first_registration_waits_for_no_other_user(app: TestApp) {
    register(&app.ana, "ana").await;
    let gate = stop_registrations(&app).await;
    // The dispatcher holds this lock while it queues or settles pushes.
    let pushes = app.database.hold("BEGIN; UPDATE push_cursors SET beat = beat").await;

    let users = app.users(3);
    let stopped = join_all(users.iter().map(async |user| register(&user.via(0), &user.id).await));
    let overtaking = async {
        await_waiting(&app, 3).await;
        register(&app.ben.via(0), "ben").await;
        assert_eq!(count_waiting(&app).await, 3);
        drop(gate);
    };
    tokio::join!(stopped, overtaking);

    drop(pushes);
    assert_eq!(app.database.count("devices").await, 5);
}

async fn the_cursors_stay_for_a_registration_under_way(app: TestApp) {
    let only_device = register(&app.ana, "ana").await;
    let gate = stop_registrations(&app).await;

    let user = app.user("user-0");
    let removing = async {
        await_waiting(&app, 1).await;
        app.ana.delete(&format!("/v1/devices/{}", only_device["id"].text())).await.expect(204);
        // The dispatcher sees no device, and is about to delete the cursors.
        await_waiting(&app, 2).await;
        drop(gate);
    };
    tokio::join!(register(&user, "late"), removing);

    let stopping = "pg_locks JOIN pg_database d ON d.oid = database
        WHERE datname = current_database() AND locktype = 'advisory'";
    eventually("the dispatcher has decided", async || app.database.count(stopping).await == 0).await;
    assert_eq!(app.database.count("push_cursors").await, 1);
}
