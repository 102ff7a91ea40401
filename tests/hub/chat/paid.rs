//! `dmType` and `status`, which the backend sets for paid messages.

use crate::chat::blocks::block;
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_status_change_moves_the_unread_count_live,
        only_the_backend_changes_a_paid_message;
}

async fn a_status_change_moves_the_unread_count_live(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let as_ana = app.backend.acting_as("ana");
    let mut socket = app.ben.via(0).connect().await;
    let fields = json!({"body": "paid", "dmType": "PER_MESSAGE", "status": "REJECTED", "mentions": ["ben"]});
    let message = as_ana.send_with(&chat, fields.clone()).await;
    assert_like!(socket.drain().await, [{"type": "message.new", "message": fields}]);

    for awaiting in ["PENDING", "ESCROWED", "DELIVERED"] {
        for settled in ["READ", "REPLIED", "COMPLETED", "EXPIRED", "REFUNDED", "REJECTED"] {
            for (status, delta, count) in [(awaiting, 1, 1), (settled, -1, 0)] {
                app.backend.edit(&message, json!({"status": status})).await;
                assert_like!(socket.next().await, {"type": "message.updated", "message": {"status": status, "editedAt": null}});
                assert_like!(socket.next().await, {"type": "unread", "delta": delta, "count": count, "mentions": count, "total": count});
            }
        }
    }

    app.ben.read_all(&chat).await;
    app.backend.edit(&message, json!({"status": "PENDING"})).await;
    assert_like!(socket.drain().await, [{"type": "read"}, {"type": "message.updated"}]);
    assert_like!(app.ben.mark_unread(&chat, 1).await, {"count": 1});
    assert_like!(app.ana.unread().await, {"total": 0});
}

async fn only_the_backend_changes_a_paid_message(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;
    let group = app.ben.group([&app.ana]).await;
    let as_ana = app.backend.acting_as("ana");
    let fields = json!({"body": "paid", "dmType": "SINGLE_PAY"});
    let paid = as_ana.send_with(&chat, fields.clone()).await;
    let in_group = as_ana.send_with(&group, fields.clone()).await;

    assert_like!(app.ana.connect().await.send_message(&chat, fields).await, {"type": "error", "code": "FORBIDDEN"});
    for patch in [json!({"body": "changed"}), json!({"status": "REFUNDED"}), json!({"dmType": "FREE"})] {
        app.ana.patch(&message_path(&paid), patch).await.forbidden();
    }
    app.ana.delete(&message_path(&paid)).await.forbidden();
    app.ben.delete(&message_path(&in_group)).await.forbidden();
    app.backend.patch(&message_path(&paid), json!({"status": "PAID"})).await.invalid("status");
    assert_like!(as_ana.edit(&paid, json!({"body": "changed"})).await, {"body": "changed", "dmType": "SINGLE_PAY"});

    // A payment still settles once the conversation is read-only.
    app.ana.patch(&chat.path(""), json!({"status": "closed"})).await.ok();
    block(&app.ben, &app.ana).await;
    assert_like!(as_ana.edit(&paid, json!({"status": "REFUNDED"})).await, {"status": "REFUNDED"});
    app.backend.delete_message(&in_group).await;
    assert_like!(app.ben.unread().await, {"total": 0});
}
