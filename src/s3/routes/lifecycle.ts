import type { Routes } from "../operation.ts";

export const LIFECYCLE_ROUTES: Routes = {};
