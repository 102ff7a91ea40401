//! The PgBouncer settings that `docs/deployment.md` gives.

use super::assert_delivers;
use crate::support::*;

run_on! { [postgres]: nodes_migrate_and_work_through_session_pooling; }

async fn nodes_migrate_and_work_through_session_pooling(mut app: TestApp) {
    let (home, address) = (Home::new(), free_address());
    let postgres = home.postgres(free_address(), "tidings", "password", "").await;
    home.write("users.txt", r#""tidings" "password""#);
    let settings = format!(
        "[databases]\ntidings = host=127.0.0.1 port={}\n\
         [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {}\nunix_socket_dir =\n\
         auth_type = scram-sha-256\nauth_file = users.txt\n\
         pool_mode = session\ndefault_pool_size = 40\nignore_startup_parameters = extra_float_digits\n",
        postgres.address.port(),
        address.port()
    );
    let _pooler = home.serve(home.command(["pgbouncer", &home.write("pgbouncer.ini", &settings)]), address).await;
    app.env.insert("TIDINGS_DATABASE_URL", format!("postgres://tidings:password@{address}/tidings"));

    // The second start gets server connections on which the first had prepared its statements.
    for _ in 0..2 {
        app.restart().await;
        assert_delivers(&app).await;
        let users = app.users(20);
        let chat = app.ana.group(&users).await;
        join_all(users.iter().map(async |user| (user.send(&chat, "hi").await, user.unread().await))).await;
        assert_eq!(app.ana.history(&chat).await.len(), 20);
    }
}
