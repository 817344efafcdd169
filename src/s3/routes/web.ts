import type { Routes } from "../operation.ts";

export const WEB_ROUTES: Routes = {};
