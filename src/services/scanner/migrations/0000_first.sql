-- WITHOUT ROWID is added to the generated text, because drizzle cannot express it: rows are stored in key order.
CREATE TABLE `cursors` (
	`drive` integer PRIMARY KEY NOT NULL,
	`opened_as` text NOT NULL,
	`latest` integer NOT NULL,
	`read_at` integer NOT NULL
);
--> statement-breakpoint
CREATE TABLE `folders` (
	`bucket` integer NOT NULL,
	`prefix` text NOT NULL,
	`depth` integer NOT NULL,
	`compacted` integer NOT NULL,
	`children` integer NOT NULL,
	`folded` integer NOT NULL,
	`regrow_rows` integer NOT NULL,
	`objects` integer NOT NULL,
	`versions` integer NOT NULL,
	`delete_markers` integer NOT NULL,
	`bytes` integer NOT NULL,
	`uploads` integer NOT NULL,
	`upload_bytes` integer NOT NULL,
	`by_size` text NOT NULL,
	`by_versions` text NOT NULL,
	PRIMARY KEY(`bucket`, `prefix`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TABLE `spans` (
	`bucket` integer NOT NULL,
	`start` text NOT NULL,
	`end` text NOT NULL,
	`depth` integer NOT NULL,
	`subfolders` integer NOT NULL,
	`counted` integer NOT NULL,
	`dirty_since` integer,
	`objects` integer NOT NULL,
	`versions` integer NOT NULL,
	`delete_markers` integer NOT NULL,
	`bytes` integer NOT NULL,
	`uploads` integer NOT NULL,
	`upload_bytes` integer NOT NULL,
	`by_size` text NOT NULL,
	`by_versions` text NOT NULL,
	PRIMARY KEY(`bucket`, `start`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE INDEX `dirty_spans` ON `spans` (`bucket`,`counted`,`dirty_since`) WHERE dirty_since IS NOT NULL;--> statement-breakpoint
CREATE TABLE `summaries` (
	`bucket` integer PRIMARY KEY NOT NULL,
	`totals` text NOT NULL,
	`scanned_at` integer NOT NULL
);
